from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from jaxcredit.cli.options import Hardware, Reading, Writing
from jaxcredit.cli.output import deliver
from jaxcredit.cli.runtime import start_jax
from jaxcredit.cli.terminal import say, show_table

EXAMPLE = "jaxcredit convert demo/cds_trades.csv --discount demo/ois.csv"


def run(
    table: Annotated[
        Path, Argument(metavar="TABLE", help="CDS with a coupon, and a quoted spread or an upfront.")
    ],
    reading: Reading,
    writing: Writing,
    hardware: Hardware,
) -> None:
    """Turn quoted spreads into upfronts and back, by the ISDA standard model."""
    rows = reading.contracts(table)
    start_jax(hardware)
    import jaxcredit as jc

    deliver(jc.convert(rows, discount=reading.curve()), writing, _show)


def _show(result: Any) -> None:
    columns = {"name": "Name", "maturity": "Maturity", "coupon_bp": "Coupon (bp)", "spread_bp": "Spread (bp)"}
    amounts = {"clean_upfront": "Clean upfront", "accrued": "Accrued", "cash_amount": "Cash amount"}
    records = result.records()
    in_cents = max(abs(record[key]) for record in records for key in amounts) >= 100
    show_table(
        {**columns, "upfront_pct": "Upfront (%)", **amounts},
        records,
        dict.fromkeys(amounts, ",.2f" if in_cents else ".8f"),
    )
    say("Cash amount = clean upfront - accrued. A positive amount is paid by the protection buyer.")
