"""A plot as an element of a page."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxcredit.report.plots.labels import has_every_glyph

_SETTINGS = {
    # Text stays text: small, sharp and searchable. Verdana is as wide as the font that sets the layout.
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    # The same result gives the same page.
    "svg.hashsalt": "jaxcredit",
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def inline_svg(plot: Callable[..., Figure], *arguments: Any) -> Markup:
    """`plot(*arguments)` in Matplotlib's default style, whatever the caller's is."""
    drawing = io.StringIO()
    token = has_every_glyph.set(True)
    try:
        with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            figure = plot(*arguments)
            figure.savefig(drawing, format="svg", metadata=_NO_METADATA)
    finally:
        has_every_glyph.reset(token)
    # Matplotlib has escaped all text, so these patterns can match only its own tags.
    _, box, body = re.split(r'<svg [^>]*viewBox="([^"]*)"[^>]*>', drawing.getvalue())
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r">\s*\n\s*<", "><", body)
    opening = Markup('<svg viewBox="{}" role="img" aria-label="{}">')
    return opening.format(box, figure.axes[0].get_title("right")) + Markup(body)
