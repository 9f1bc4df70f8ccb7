"""The manual's links to functions, such as [`sample`](../../mdtrans/measure/sample.py).

The site's build and the tests both use this to check that each link names a real definition.
"""

import ast
import re
from pathlib import Path

_LINK = re.compile(r"\[([^\[\]]*)\]\(([^()\s]+\.py)\)")


def source_links(page: Path) -> list[tuple[str, Path]]:
    """Return the name and the file of each link from a Markdown page to a Python file."""
    links = _LINK.findall(page.read_text("utf-8"))
    return [(text.strip("`"), (page.parent / target).resolve()) for text, target in links]


def definitions(source: Path) -> dict[str, range]:
    """Return the lines, from 0, of each top-level function or class and each `Class.method`."""
    found = {}

    def collect(body: list[ast.stmt], prefix: str) -> None:
        for node in body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                first = min(part.lineno for part in (node, *node.decorator_list))
                found[prefix + node.name] = range(first - 1, node.end_lineno or first)
                if isinstance(node, ast.ClassDef) and not prefix:
                    collect(node.body, f"{node.name}.")

    collect(ast.parse(source.read_text("utf-8")).body, "")
    return found


def broken_links(page: Path) -> list[str]:
    """Return a message for each link whose file does not define the name in its text."""
    return [
        f"{page.name} links to {name}, which {source} does not define."
        for name, source in source_links(page)
        if not source.is_file() or name not in definitions(source)
    ]
