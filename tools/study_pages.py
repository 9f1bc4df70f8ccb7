"""Put the results of finished studies into docs/: python -m tools.study_pages FOLDER...

Each FOLDER is that of `mdtrans reproduce STUDY`, and is named after the study. On the study's page,
what follows a line `<!-- table: TITLE -->` is replaced by that table, and each figure that the page
shows is copied.
"""

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parent.parent / "docs/reference/studies"


def _markdown(table: dict[str, Any]) -> str:
    kept = [n for n, head in enumerate(table["heads"]) if head != "Warnings"]
    flagged = [any(re.fullmatch(r"\[[\d, ]+\]", cell) for cell in row) for row in table["rows"]]
    rows = [[row[n] for n in kept] for row in (table["heads"], *table["rows"])]
    for row, flag in zip(rows[1:], flagged, strict=True):
        row[0] += " †" * flag
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(kept), *lines[1:]]) + "\n"


def renew(folder: Path) -> None:
    """Renew the page of the study in `folder`."""
    results = json.loads((folder / "results.json").read_text("utf-8"))
    if results["quick"] or not results["complete"]:
        sys.exit(f"{folder}: is not a finished study in its full form.")
    tables = {table["title"]: _markdown(table) for table in results["tables"]}
    page = DOCS / f"{folder.name.removesuffix('.out')}.md"
    marked = re.compile(r"(<!-- table: (.*) -->\n)(?:\|.*\n)*")
    text = marked.sub(lambda found: found[1] + tables[found[2]], page.read_text("utf-8"))
    page.write_text(text, encoding="utf-8")
    for name in re.findall(r"!\[.*?\]\(figures/(.*?)\)", text):
        (DOCS / "figures").mkdir(exist_ok=True)
        shutil.copyfile(folder / "figures" / name, DOCS / "figures" / name)


if __name__ == "__main__":
    for given in sys.argv[1:]:
        renew(Path(given))
