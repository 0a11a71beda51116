"""One quote or contract, as the rest of the library sees it."""

import datetime
from collections.abc import Iterable
from typing import Any, NamedTuple

DEFAULT_RECOVERY = 0.4
INSTRUMENTS = ("cds", "index", "tranche", "basket", "basket_premium")


class Row(NamedTuple):
    """A row of a quote or contract table. `None` is an empty cell; docs/files.md describes the columns.

    `tenor` is spelled like `6M` or `5Y`. Where a bid and an ask are given, `spread_bp` or `upfront_pct`
    holds their mid. `place` says where the row came from, for messages: `quotes.csv, row 7`.
    """

    date: datetime.date | None = None
    name: str | None = None
    seniority: str | None = None
    currency: str | None = None
    clause: str | None = None
    instrument: str = "cds"
    tenor: str | None = None
    maturity: datetime.date | None = None
    attach_pct: float | None = None
    detach_pct: float | None = None
    k: int | None = None
    names: int | None = None
    defaults: int | None = None
    spread_bp: float | None = None
    upfront_pct: float | None = None
    coupon_bp: float | None = None
    premium: float | None = None
    bid_bp: float | None = None
    ask_bp: float | None = None
    bid_pct: float | None = None
    ask_pct: float | None = None
    recovery: float | None = None
    rate: float | None = None
    notional: float | None = None
    side: str | None = None
    place: str = ""

    @property
    def group(self) -> tuple[datetime.date | None, str | None, str | None, str | None, str | None]:
        """Rows that share this are fitted together."""
        return (self.date, self.name, self.seniority, self.currency, self.clause)

    @property
    def signed_notional(self) -> float:
        """The notional, negative for a seller of protection."""
        notional = 1.0 if self.notional is None else self.notional
        return -notional if self.side == "sell" else notional

    @property
    def label(self) -> str:
        """A short name for the contract, such as `5Y 3-6%`."""
        term = self.tenor or self.maturity or ""
        if self.instrument == "tranche":
            return f"{term} {self.attach_pct:g}-{self.detach_pct:g}%"
        rank = "" if self.k is None else f" k={self.k}"
        return f"{term} {self.instrument}{rank}"

    def to_dict(self) -> dict[str, Any]:
        """The filled cells, with dates in ISO form."""
        return {
            column: cell.isoformat() if isinstance(cell, datetime.date) else cell
            for column, cell in zip(self._fields[:-1], self, strict=False)
            if cell is not None
        }


def group_rows(rows: Iterable[Row]) -> list[list[Row]]:
    """The rows of each group, with groups and rows in the order of the input."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(row.group, []).append(row)
    return list(groups.values())


def group_fields(row: Row) -> dict[str, Any]:
    """The JSON keys that name a row's group: always `date` and `name`, and the terms that it has."""
    cells = row.to_dict()
    terms: dict[str, Any] = {key: cells[key] for key in ("seniority", "currency", "clause") if key in cells}
    return {"date": cells.get("date"), "name": row.name, **terms}
