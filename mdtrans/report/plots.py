"""Drawing a plot as an image that a page can hold."""

import base64
import html
import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from mdtrans.analysis.findings import Plot

_COLOURS = ("#0b6aa8", "#d1600a", "#1b8a5a", "#a2458f", "#6b6b6b", "#b08900")
_STYLE: Any = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "mdtrans",
    "font.family": "sans-serif",
    "text.parse_math": False,  # labels may be the user's text
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def _svg(plot: Plot) -> bytes:
    figure = Figure(figsize=(4.4, 2.9))
    axes = figure.add_axes((0.2, 0.17, 0.77, 0.77))
    for number, line in enumerate(plot.lines):
        colour = _COLOURS[(number if line.colour is None else line.colour) % len(_COLOURS)]
        if line.style == "line":
            axes.plot(line.x, line.y, color=colour, label=line.label or None, linewidth=1.2)
            if line.error is not None:
                band = line.y - line.error, line.y + line.error
                axes.fill_between(line.x, *band, color=colour, alpha=0.25, linewidth=0)
        else:
            face = "white" if line.style == "hollow" else colour
            look: Any = {"color": colour, "markerfacecolor": face, "markersize": 4, "capsize": 2}
            axes.errorbar(line.x, line.y, line.error, fmt="o", label=line.label or None, **look)
    if plot.window:
        axes.axvspan(*plot.window, color="#000000", alpha=0.07, linewidth=0)
    if plot.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:.7g}")
        axes.xaxis.set_minor_formatter(lambda *_: "")
    if plot.from_zero:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if plot.ticks:
        axes.set_xticks(np.arange(len(plot.ticks)), [tick[:16] for tick in plot.ticks])
    if np.prod(axes.get_ylim()) < 0:
        axes.axhline(0, color="#999999", linewidth=0.6, zorder=0)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    if 0 < len(axes.get_legend_handles_labels()[1]) <= 12:
        axes.legend(fontsize=8)
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return image.getvalue()


def draw(plot: Plot) -> bytes:
    """Return the plot as an SVG image."""
    # The browser draws the text, so it does not matter which letters matplotlib's font lacks.
    with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        return _svg(plot)


def figure_html(plot: Plot) -> str:
    """Return the plot as a figure with a caption."""
    data, title = base64.b64encode(draw(plot)).decode(), html.escape(plot.title)
    image = f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">'
    return f"<figure><figcaption>{title}</figcaption>{image}</figure>"
