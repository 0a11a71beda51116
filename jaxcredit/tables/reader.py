"""The one reader of quote and contract tables."""

import csv
import datetime
from pathlib import Path
from typing import Any

from ..results import Result
from .row import DEFAULT_RECOVERY, Row


class Table(list[Row], Result):
    """Checked rows, in the order of the input."""

    source = "table"

    def records(self) -> list[dict[str, Any]]:
        return [row.to_dict() for row in self]

    def to_dict(self) -> dict[str, Any]:
        return {"quotes": self.records()}


def _cell(column: str, cell: Any) -> Any:
    if column in ("date", "maturity"):
        return datetime.date.fromisoformat(str(cell)[:10])
    if column in ("name", "seniority", "currency", "clause", "instrument", "tenor", "side", "place"):
        return cell
    return int(cell) if column in ("k", "names", "defaults") else float(cell)


def read_contracts(source: Any, **options: Any) -> Table:
    """Read a table of contracts."""
    table, prefix, first = Table(), "", 1
    if isinstance(source, str | Path):
        table.source = Path(source).name
        prefix, first = f"{table.source}, ", 2
        source = csv.DictReader(Path(source).read_text(encoding="utf-8").splitlines())
    supplied = {key: cell for key, cell in options.items() if key in Row._fields and cell is not None}
    for number, record in enumerate(source, first):
        cells = record._asdict() if isinstance(record, Row) else record
        filled = {key: cell for key, cell in cells.items() if cell not in (None, "")}
        merged = {"place": f"{prefix}row {number}", **supplied, **filled}
        table.append(Row(**{key: _cell(key, cell) for key, cell in merged.items()}))
    return table


def read_quotes(source: Any, **options: Any) -> Table:
    """Read a table of quotes."""
    table = read_contracts(source, **options)
    table[:] = [row._replace(recovery=DEFAULT_RECOVERY) if row.recovery is None else row for row in table]
    return table
