"""The runs with neuroevolution potentials behind docs/reference/validation.md. They resume.

Usage: python -m benchmarks.nep_runs MODELS FOLDER [PART]...

MODELS is a folder with PbTe.txt, Li3PS4-A.txt, Li3PS4-C.txt, Li3PS4.xyz and nep89.txt.
"""

import sys
import tomllib
from pathlib import Path

import numpy as np

import mdtrans
from benchmarks.solids import THERMAL, by_both_routes, crystal, example
from benchmarks.validation import INPUTS, show

PUBLISHED = {"A": (0.486, 0.015), "C": (0.474, 0.056)}  # Li₃PS₄ by model, in W/(m K)


def electrolyte(models: Path, folder: Path) -> None:
    """Li₃PS₄ at 650 K as in the example, with both of the tutorial's models."""
    for name, (value, error) in PUBLISHED.items():
        deck = tomllib.loads((INPUTS / "li3ps4.toml").read_text("utf-8"))
        deck["system"]["structure"] = str(models / "Li3PS4.xyz")
        deck["forces"]["potential"] = str(models / f"Li3PS4-{name}.txt")
        results = mdtrans.run(deck, folder / f"li3ps4-{name}.out", jobs=1, quiet=True)
        show(f"Li₃PS₄, model {name}, {results['diagnostics']['phase']}", results, THERMAL)
        apart = (results[THERMAL]["value"] - value) / np.hypot(results[THERMAL]["error"], error)
        print(f"  {apart:+.1f} combined errors from the tutorial", results["until"], flush=True)


def lead_telluride(models: Path, folder: Path) -> None:
    """PbTe at 300 K by Green-Kubo and by the heat field."""
    deck = crystal(folder, "PbTe", "rocksalt", 6.57, 3, 300)
    deck["forces"] = {"potential": str(models / "PbTe.txt")}
    by_both_routes(deck, folder / "pbte.out", 8, "30 ns")


def bismuth_telluride(models: Path, folder: Path) -> None:
    """Bi₂Te₃ as in the example, but with NEP89."""
    deck = example("bi2te3")
    deck["title"] = "Bi₂Te₃ with NEP89, whose c axis is 7 % too long"
    deck["system"]["species"] = {name: {"mass": "127.6 u"} for name in ("Te1", "Te2")}
    elements = {"Te1": "Te", "Te2": "Te"}
    deck["forces"] = {"potential": str(models / "nep89.txt"), "elements": elements}
    results = mdtrans.run(deck, folder / "bi2te3.out", jobs=1, quiet=True)
    show("Bi₂Te₃", results, *(f"{THERMAL}_{axis}{axis}" for axis in "xyz"))


def main() -> None:
    """Run the parts that are named, or all."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    (folder := Path(sys.argv[2])).mkdir(exist_ok=True)
    for part in electrolyte, lead_telluride, bismuth_telluride:
        if part.__name__ in sys.argv[3:] or len(sys.argv) == 3:
            part(Path(sys.argv[1]).resolve(), folder)


if __name__ == "__main__":
    main()
