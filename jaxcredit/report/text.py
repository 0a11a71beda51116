"""Names and numbers as a reader sees them."""

import unicodedata
from collections.abc import Callable
from typing import Any

UNITS = {"spread_bp": "bp", "upfront_pct": "% upfront", "premium": "premium"}
QUOTE_MOVES = {"spread_bp": "+1 bp", "upfront_pct": "+1 point", "premium": "+1"}
HEADINGS = {
    "ir01": "IR01",
    "recovery01": "Recovery01",
    "theta": "Theta",
    "jump_to_default": "Jump to default",
}


def _is_hidden(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")


def spelled_out(text: str, is_hidden: Callable[[str], bool] = _is_hidden) -> str:
    """`text` as typed, with escapes for what would not show: by default, control and direction codes."""
    return "".join(ascii(c)[1:-1] if is_hidden(c) else c for c in text)


def number(value: float, digits: int = 6) -> str:
    """So many significant digits, with no exponent in everyday sizes."""
    size = abs(value)
    if size >= 10 ** min(digits, 4) - 0.5:
        return f"{value:,.0f}" if size < 1e15 else f"{value:.{digits - 1}e}"
    return "0" if size < 1e-13 else f"{value:,.{digits}g}"


def title_of(group: dict[str, Any]) -> str:
    """A group's name, terms and date."""
    return ", ".join(
        str(group[key]) for key in ("name", "seniority", "currency", "clause", "date") if group.get(key)
    )
