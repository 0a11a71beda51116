"""A discount file: `date, discount_factor` or `tenor, rate`."""

import csv
import datetime
from pathlib import Path
from typing import Any, NamedTuple


class DiscountTable(NamedTuple):
    source: str
    places: list[str]
    dates: list[datetime.date] | None
    discount_factors: list[float] | None
    tenors: list[str] | None
    rates: list[float] | None


def read_discount_table(source: Any, **options: Any) -> DiscountTable:
    """Read discount factors by date, or OIS par rates by tenor."""
    name = Path(source).name
    rows = list(csv.DictReader(Path(source).read_text(encoding="utf-8").splitlines()))
    places = [f"{name}, row {number}" for number in range(2, len(rows) + 2)]
    if "rate" in rows[0]:
        return DiscountTable(
            name, places, None, None, [r["tenor"] for r in rows], [float(r["rate"]) for r in rows]
        )
    dates = [datetime.date.fromisoformat(row["date"]) for row in rows]
    return DiscountTable(name, places, dates, [float(row["discount_factor"]) for row in rows], None, None)
