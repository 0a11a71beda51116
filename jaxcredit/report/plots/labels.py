"""Text from a file, as a label in a plot: never markup, never wider than its place."""

import contextvars
import textwrap
import unicodedata
from typing import Any

import matplotlib
from matplotlib import font_manager

from jaxcredit.report.text import spelled_out

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
# A browser draws a page's labels in its own fonts, so there no character is missing.
has_every_glyph = contextvars.ContextVar("has_every_glyph", default=False)
_MOST_LINES = 3


def label(text: str, width: int) -> str:
    """`text` in lines about `width` letters wide. Past a few lines, its middle becomes an ellipsis."""
    if len(text) > 20 * width:  # wrapping takes quadratic time, and only the ends will show
        text = text[: 10 * width] + text[-10 * width :]
    text = spelled_out(text)
    if not text.isascii() and not has_every_glyph.get():
        fonts = [
            font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
            for family in matplotlib.rcParams["font.family"]
        ]
        text = spelled_out(text, lambda c: not any(font.get_char_index(ord(c)) for font in fonts))
    breadth = sum(map(_breadth, text)) / max(len(text), 1)
    width = int(width / max(breadth, 1))
    lines = textwrap.wrap(text, width, break_on_hyphens=False)
    if len(lines) > _MOST_LINES:
        # The end tells groups apart: it holds the seniority, the currency and the date.
        lines = [*lines[: _MOST_LINES - 1], "…" + text[1 - width :]]
    return "\n".join(lines)


def _breadth(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF" or character in "MWmw@":
        return 1.8
    return 1.25 if character.isupper() else 0.9
