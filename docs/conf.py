"""Sphinx settings for `make docs`.

The pages are plain Markdown that also reads well unbuilt. This file adds what the site needs: the
navigation, captions, source listings, and formulas as MathML, which needs no network.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
sys.path.insert(0, str(ROOT))

from tools.source_links import broken_links, definitions, source_links  # noqa: E402

project = html_title = "mdtrans"
extensions = ["myst_parser"]
nitpicky = True
smartquotes = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = False

logger = getLogger(__name__)


def add_navigation(_: Sphinx, page: str, source: list[str]) -> None:
    """Turn each section of the index, with the pages that it lists, into a part of the sidebar."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            caption = section.partition("\n")[0]
            links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", section, re.M)
            entries = "".join(f"{title} <{target}>\n" for title, target in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write a TeX formula as MathML, which browsers display by themselves."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    mathml = mathml.replace("<mo>&#x0002F;</mo>", "<mi>/</mi>")  # TeX puts no space around a slash
    if "\\" in mathml:  # The converter passes on the commands that it does not know.
        logger.warning("unknown TeX command in %s", node.astext(), location=node)
    writer.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def add_captions(_: Sphinx, tree: nodes.document) -> None:
    """Show each plot's alternative text under it, since the plots have no titles."""
    for paragraph in list(tree.findall(nodes.paragraph)):
        parts = [part for part in paragraph.children if part != "\n"]
        if parts and all(isinstance(part, nodes.image) for part in parts):
            figures = [nodes.figure("", plot, nodes.caption(text=plot["alt"])) for plot in parts]
            for figure in figures:
                tree.set_id(figure)
            paragraph.replace_self(figures)


def listing_of(source: Path) -> str:
    """Return the name of the page that shows a source file."""
    return f"source/{source.relative_to(ROOT).with_suffix('').as_posix()}"


def link_to_listings(app: Sphinx, tree: nodes.document) -> None:
    """Point each link to a Python file, which MyST takes for a download, at the definition."""
    page = app.env.docname
    for message in broken_links(DOCS / f"{page}.md"):
        logger.warning(message, location=page)
    for link in list(tree.findall(addnodes.download_reference)):
        source = ((DOCS / page).parent / link["reftarget"]).resolve()
        if source.suffix == ".py":
            address = f"{app.builder.get_relative_uri(page, listing_of(source))}#{link.astext()}"
            name = nodes.literal(text=link.astext())
            link.replace_self(nodes.reference("", "", name, refuri=address, internal=True))


def write_listings(_: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yield a page for each linked file, with an anchor around each linked definition."""
    linked: dict[Path, set[str]] = defaultdict(set)
    for page in DOCS.rglob("*.md"):
        for name, source in source_links(page):
            if source.is_file():
                linked[source].add(name)
    for source, names in linked.items():
        code = source.read_text("utf-8")
        html = highlight(code, PythonLexer(stripnl=False), HtmlFormatter(nowrap=True))
        lines = [f"{line}\n" for line in html.split("\n")]
        # Methods come before their class here, so that their anchors nest inside its anchor.
        for name, span in reversed(definitions(source).items()):
            if name in names:
                lines[span[0]] = f'<span class="definition" id="{name}">{lines[span[0]]}'
                lines[span[-1]] += "</span>"
        title = source.relative_to(ROOT).as_posix()
        body = f'<h1>{title}</h1><div class="highlight listing"><pre>{"".join(lines)}</pre></div>'
        yield listing_of(source), {"title": title, "body": body}, "page.html"


def setup(app: Sphinx) -> None:
    """Register the functions above."""
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_to_listings, priority=400)  # before downloads are collected
    app.connect("doctree-read", add_captions)
    app.connect("html-collect-pages", write_listings)
