"""The spellings of empty cells, tenors, tranches and keywords."""

import re
import unicodedata
from decimal import Decimal

from jaxcredit.errors import InputError
from jaxcredit.tables.messages import CellError, shown

_PUNCTUATION = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-") | {"’": "'"})
_NO_TEXT = re.compile(r"|:?-+:?|#n/a.*|n/a|nan|nat|<na>|null|#(div/0|ref|value|num|null|spill)!|#name\?")
_NO_VALUE = re.compile(r"n\.? ?[adm]\.?|n/[dmq]|nq|none|nil|missing|no data|\.+|\?|#nv|#na|@na|\\n|#{2,}")

_DECIMAL = r"\d{1,5}(?:[.,]\d{1,24})?"
_PERIODS = {
    "Y": "years?|yrs?|y|jahre?|j|ans?|años?",
    "M": "months?|mths?|mos?|mn|m|monate?|mois",
    "W": "weeks?|wks?|w",
    "D": "days?|dy|d",
}
_PERIOD = "|".join(f"(?P<{unit}>{words})" for unit, words in _PERIODS.items())
TENOR = re.compile(
    rf"(?<![\d.])(?P<count>{_DECIMAL}|\.\d+)[ -]?(?:{_PERIOD})(?![a-z])\.?(?: ?(?P<more>\d+) ?m\b)?"
)
TRANCHE = re.compile(rf"(?<![\d.\-/])({_DECIMAL}) ?(%?) ?(?:-|to) ?({_DECIMAL})(?![\d\-/]|\.\d) ?(%?)")
_TRANCHE_WORDS = re.compile(r"equity|eq|mezzanine|mezz|junior|jr|super|senior|snr|sr|tranche|[ :()\[\]-]")

_INSTRUMENTS = {
    "cds": "cds singlename singlenamecds sn sncds creditdefaultswap",
    "index": "index idx cdsindex indexcds creditindex",
    "tranche": "tranche indextranche cdo cdotranche stcdo",
    "basket": "basket ntd nthtodefault kthtodefault",
    "basket_premium": "basketpremium",
}
_SIDES = {
    "buy": "buy b buyer bought buyprotection boughtprotection protectionbuyer longprotection shortrisk",
    "sell": "sell s seller sold sellprotection soldprotection protectionseller shortprotection longrisk",
}
INSTRUMENT_WORDS = {word: key for key, words in _INSTRUMENTS.items() for word in words.split()}
SIDE_WORDS = {word: key for key, words in _SIDES.items() for word in words.split()}


def fold(text: str) -> str:
    """Lower case, with full-width characters and typographic dashes in their ASCII forms."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)).lower()


def squeeze(text: str) -> str:
    """Only the letters and digits, without accents: `Short_Name` and `short name` are one word."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", fold(text)))


def is_blank(text: str) -> bool:
    """Whether a cell of text is empty. `NA` is not: it is somebody's ticker."""
    return bool(_NO_TEXT.fullmatch(fold(text)))


def is_missing(text: str) -> bool:
    """Whether a cell that should hold a number, a date or a keyword says that there is none."""
    return not text or (not text[0].isdigit() and (is_blank(text) or bool(_NO_VALUE.fullmatch(fold(text)))))


def tenor_years(tenor: str) -> float:
    """The length of a tenor in years, with 12 months or 365 days to the year.

    >>> tenor_years("18M")
    1.5
    """
    spelled = parse_tenor(tenor)
    if spelled is None:
        raise InputError(f"{shown(tenor)} is not a tenor. Write it like 6M or 5Y.")
    count, unit = float(spelled[:-1]), spelled[-1]
    return count * (7 if unit == "W" else 1) / {"Y": 1, "M": 12}.get(unit, 365)


def parse_tenor(text: str) -> str | None:
    """The standard spelling of a tenor, or `None` if the text is not one."""
    text = re.sub(r"^p(?=\d)", "", " ".join(fold(text).split()))
    if text in ("on", "o/n", "overnight"):
        return "1D"
    match = TENOR.fullmatch(text)
    if not match or (match["more"] and not match["Y"]):
        return None
    count = float(match["count"].replace(",", "."))
    if match["more"]:
        return spell_tenor(12 * count + int(match["more"]), "M")
    return spell_tenor(count, next(unit for unit in _PERIODS if match[unit]))


def spell_tenor(count: float, unit: str) -> str:
    """Whole years as `5Y`, other whole months as `18M`, and the rest as they are."""
    if unit in "WD" and count:
        return f"{count:g}{unit}"
    months = count * 12 if unit == "Y" else count
    if abs(months - round(months)) > 1e-9:
        return f"{Decimal(repr(count if unit == 'Y' else count / 12)):f}Y"
    whole = round(months)
    return f"{whole // 12}Y" if whole and whole % 12 == 0 else f"{whole}M"


def parse_tranche(text: str) -> tuple[float, float] | None:
    """The bounds of `3-6%`, `3% to 6%`, `[3, 6]` or `0.03-0.06` in percent, or `None` for other text."""
    text = re.sub(r"(?<=[\d%])(, |; ?|/|_| ?x ?)(?=\d)", "-", fold(text))
    text = re.sub(r"^([\[(][\d.%]+),(?=[\d.%]+[\])]%?$)", r"\1-", text)
    match = TRANCHE.search(text)
    if not match or _TRANCHE_WORDS.sub("", text[: match.start()] + text[match.end() :]).strip("%"):
        return None
    attach, detach = (float(match[group].replace(",", ".")) for group in (1, 3))
    if "%" in text or max(attach, detach) > 1:
        return attach, detach
    return round(attach * 100, 10), round(detach * 100, 10)


def parse_keyword(text: str, words: dict[str, str], what: str) -> str:
    if (keyword := words.get(squeeze(text))) is None:
        raise CellError(
            f"{shown(text)} is not {what}. Write one of: {', '.join(dict.fromkeys(words.values()))}."
        )
    return keyword
