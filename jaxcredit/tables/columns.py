"""One row of titles, and the cells under it, to the meaning of each column."""

import re
from typing import NamedTuple

from jaxcredit.tables.cells import INSTRUMENT_WORDS, SIDE_WORDS, is_missing, squeeze
from jaxcredit.tables.grid import cell_at, column_letter
from jaxcredit.tables.headers import QUOTE_FIELDS, Header, issuer_header, parse_header
from jaxcredit.tables.shapes import shape, usual_shape

_TERMS = {"tenor", "maturity", "tranche", "attach", "k"}


class Column(NamedTuple):
    """`inferred` marks a meaning that was taken from the cells, because the title gave none."""

    position: int
    title: str
    field: str | None = None
    unit: str | None = None
    keys: tuple[tuple[str, str], ...] = ()
    rank: int = 0
    inferred: bool = False

    @property
    def label(self) -> str:
        return self.title or column_letter(self.position)

    def meaning(self, header: Header) -> "Column":
        return self._replace(field=header.field, unit=header.unit, keys=header.keys, rank=header.rank)


def cells_of(rows: list[list[str]], column: Column) -> list[str]:
    return [cell_at(row, column.position) for row in rows]


def interpret(titles: list[str], above: list[str], sample: list[list[str]], span: range) -> list[Column]:
    """The columns in `span`, given the row above their titles and a sample of the rows below."""
    columns = [Column(index, cell_at(titles, index)) for index in span]
    columns = [_settle(column.meaning(parse_header(column.title)), sample) for column in columns]
    columns = _with_groups(columns, above)
    if columns:
        columns[0] = _row_labels(columns, sample)
    if not any(column.field in QUOTE_FIELDS for column in columns) or _has_3m_company(columns):
        columns = _across(columns, sample)
    return _one_layout(columns)


def _settle(column: Column, sample: list[list[str]]) -> Column:
    """Titles such as `Type` and `Index` mean different things to different vendors."""
    if column.field != "unsure":
        return column
    cells = [cell for cell in cells_of(sample, column) if not is_missing(cell)]
    words, title, kind = set(map(squeeze, cells)), squeeze(column.title), usual_shape(cells)
    field = None
    if title == "index" and kind == "number":
        return column._replace(field="quote", keys=(("tranche", "index"),))
    if title in ("index", "country"):
        field = "name" if kind == "text" else None
    elif title == "rank":
        field = "seniority" if kind == "text" else None
    elif title == "position":
        field = "notional" if kind in ("number", "tenor") else "side"
    elif words & INSTRUMENT_WORDS.keys():
        field = "instrument"
    elif words & SIDE_WORDS.keys():
        field = "side"
    elif cells and all(parse_header(cell).field in QUOTE_FIELDS for cell in cells):
        field = "unit"
    return column._replace(field=field, rank=99)


def _with_groups(columns: list[Column], above: list[str]) -> list[Column]:
    """Adds what the row above says, as `5Y` over `Bid, Ask` or an issuer over its tenors."""
    quotes = [column for column in columns if column.field in QUOTE_FIELDS]
    repeated = len({(column.field, column.keys) for column in quotes}) < len(quotes)
    named = any(column.field == "name" for column in columns)
    has_term = any(column.field in ("tenor", "maturity") for column in columns)
    joined, group = [], ""
    for column in columns:
        own = cell_at(above, column.position)
        # A merged cell holds its text in its first column only.
        group = own or group
        upper = parse_header(group)
        if own and not column.title and upper.field:
            column = column._replace(title=own).meaning(upper)
        elif group and (column.field in QUOTE_FIELDS or column.field == "coupon"):
            both = column._replace(title=f"{group} {column.title}")
            header = parse_header(both.title)
            belongs = (
                repeated or column.keys or (upper.keys and not (has_term and "tenor" in dict(upper.keys)))
            )
            if header.field and not upper.rest and belongs:
                column = both.meaning(header)
            elif repeated and shape(group) == "date":
                column = both._replace(keys=(*upper.keys, *column.keys))
            elif repeated and not named and (issuer := issuer_header(group)):
                column = both._replace(keys=(*issuer.keys, *column.keys))
            elif column.keys and upper.rest and repeated and issuer_header(group) is None:
                column = both._replace(field=None)  # `Rating` or `Change`, over the same tenors
        joined.append(column)
    return joined


def _row_labels(columns: list[Column], sample: list[list[str]]) -> Column:
    """The corner of a table often has no title, or the title of the other axis."""
    first, others = columns[0], columns[1:]
    kind = usual_shape(cells_of(sample, first))
    said = {column.field for column in others} | {
        key for column in others for key, _ in column.keys if column.field
    }
    if first.field in (None, "name", "date", "spread", "quote") and not first.keys:
        if kind in ("tenor", "tranche") and not said & {kind, "maturity" if kind == "tenor" else "attach"}:
            return first._replace(field=kind, unit=None, inferred=True)
        if (
            kind == "date"
            and first.field != "date"
            and not said & {"date"}
            and not parse_header(first.title).rest
        ):
            return first._replace(field="date", unit=None, inferred=True)
    is_blank = not first.title or squeeze(first.title) == "unnamed0"
    if is_blank and kind == "text" and "name" not in said and said & QUOTE_FIELDS:
        return first._replace(field="name", inferred=True)
    return first


def _has_3m_company(columns: list[Column]) -> bool:
    """The only tenor among a row of issuers is the maker of adhesive tape."""
    quotes = [column.title for column in columns if column.field in QUOTE_FIELDS]
    issuers = sum(not column.field and issuer_header(column.title) is not None for column in columns)
    return quotes == ["3M"] and issuers > 0 and all(column.field != "name" for column in columns)


def _across(columns: list[Column], sample: list[list[str]]) -> list[Column]:
    """With no column of quotes, the columns of numbers are issuers, dates or tenors in years."""
    fields = {column.field for column in columns}
    if not fields & {"date", "name", *_TERMS} or fields & {"notional", "side"}:
        return columns
    corner = parse_header(columns[0].title).unit
    found = []
    for column in columns:
        cells = cells_of(sample, column)
        header = None
        if (column.field and column.title != "3M") or usual_shape(cells) not in ("number", "missing"):
            pass
        elif shape(column.title) == "date":
            header = Header("quote", keys=(("maturity" if "date" in fields else "date", column.title),))
        elif re.fullmatch(r"\d\d?([.,]\d+)?", column.title):
            header = None if fields & _TERMS else Header("quote", keys=(("tenor", column.title),))
        elif column.title == "3M":
            header = Header("quote", keys=(("name", "3M"),))
        elif "name" not in fields:
            header = issuer_header(column.title)
        if header:
            unit = header.unit or (corner if corner in ("bp", "percent") else None)
            column = column.meaning(header)._replace(unit=unit, inferred=True)
        found.append(column)
    numbers = any(
        shape(cell) == "number" for c in found if c.inferred and c.keys for cell in cells_of(sample, c)
    )
    return found if numbers else columns


def _one_layout(columns: list[Column]) -> list[Column]:
    """A table is long or wide. A column of the other kind, such as a `1W` change, is not a quote."""
    fields = {column.field for column in columns}
    own = {"tenor": fields & {"tenor", "maturity"}, "tranche": fields & {"tranche", "attach"}}
    quotes = [column for column in columns if column.field in QUOTE_FIELDS]
    plain = [column for column in quotes if not _is_keyed(column)]
    wide = [column for column in quotes if _is_keyed(column)]
    if all(column.keys == (("tranche", "index"),) for column in wide) and plain:
        unused = wide
    elif plain:
        unused = [column for column in wide if any(own.get(key) for key, _ in column.keys)]
        if len(unused) < len(wide):
            unused += [column for column in plain if column.field != "running"]
    else:
        # A lone `index` of numbers is the row counter that pandas writes.
        unused = [column for column in wide if len(wide) == 1 and column.title == "index"]
        if any("tenor" in dict(column.keys) for column in wide):
            unused += [column for column in wide if column.keys == (("tranche", "index"),)]
    positions = {column.position for column in unused}
    return [column._replace(field=None) if column.position in positions else column for column in columns]


def _is_keyed(column: Column) -> bool:
    return any(key != "coupon" for key, _ in column.keys)
