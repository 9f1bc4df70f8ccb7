"""Write the EAM file of the example `metal`.

It is Cleri and Rosato's copper (Phys. Rev. B 48, 22), Uᵢ = Σⱼ A e^(−p x) − √(Σⱼ ξ² e^(−2q x)) with
x = r/r₀ − 1, but taken smoothly to zero after the third shell of neighbours.
"""

from pathlib import Path

import numpy as np

A, XI, P, Q, R0 = 0.0855, 1.224, 10.960, 2.278, 2.556  # in eV and Å
TAPER, CUTOFF = 4.2, 5.1  # Å
POINTS, HIGHEST_DENSITY = 400, 80.0
ROOT = Path(__file__).parent.parent


def text() -> str:
    """Return the file."""
    r, density = np.linspace(0, CUTOFF, POINTS), np.linspace(0, HIGHEST_DENSITY, POINTS)
    x, t = r / R0 - 1, np.clip((r - TAPER) / (CUTOFF - TAPER), 0, 1)
    taper = 1 - t**3 * (10 - 15 * t + 6 * t**2)
    tables = (
        -np.sqrt(density),
        XI**2 * np.exp(-2 * Q * x) * taper,
        2 * A * np.exp(-P * x) * taper * r,
    )
    lines = [
        "Copper after Cleri and Rosato, Phys. Rev. B 48, 22 (1993), with a shorter range.",
        f"Its functions fall to zero between {TAPER} and {CUTOFF} angstrom.",
        "It is an example for mdtrans, and has not been validated for research.",
        "1 Cu",
        f"{POINTS} {density[1]:.12g} {POINTS} {r[1]:.12g} {CUTOFF}",
        "29 63.546 3.615 fcc",
    ]
    rows = np.reshape(tables, (-1, 5)) + 0.0
    return "\n".join(lines + [" ".join(f"{value:.9g}" for value in row) for row in rows]) + "\n"


if __name__ == "__main__":
    for folder in "mdtrans/examples", "inputs":
        (ROOT / folder / "copper.eam.alloy").write_text(text(), encoding="utf-8")
