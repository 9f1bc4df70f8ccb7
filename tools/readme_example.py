"""Run the README's deck, and renew the output and the plot shown for it.

Usage: python -m tools.readme_example
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from mdtrans.analysis.run import analyse_run
from mdtrans.report.plots import draw

ROOT = Path(__file__).parent.parent
PLOT = "Shear viscosity η: running integral"


def renew(folder: Path) -> None:
    """Run the deck in `folder`, as a reader would."""
    before, rest = (ROOT / "README.md").read_text("utf-8").split("```text\n", 1)
    [deck] = re.findall(r"```toml\n(.*?)```", before, re.S)
    (folder / "salt.toml").write_text(deck, encoding="utf-8")
    command = [sys.executable, "-m", "mdtrans", "run", "salt.toml"]
    printed = subprocess.check_output(command, cwd=folder, encoding="utf-8")
    table = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
    (ROOT / "README.md").write_text(f"{before}```text\n{table}{rest[rest.index('```') :]}", "utf-8")
    [plot] = (plot for plot in analyse_run(folder / "salt.out").main.plots if plot.title == PLOT)
    (ROOT / "docs/running-integral.svg").write_bytes(draw(plot))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        renew(Path(name))
