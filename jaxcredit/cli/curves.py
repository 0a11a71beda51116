from typing import Any

from jaxcredit.cli.options import Hardware, QuotesFile, Reading, ReportFile, Writing
from jaxcredit.cli.output import deliver, title_of
from jaxcredit.cli.runtime import start_jax
from jaxcredit.cli.terminal import say, show_table

EXAMPLE = "jaxcredit curves demo/single_names.csv --discount demo/ois.csv"


def run(
    quotes: QuotesFile, reading: Reading, writing: Writing, hardware: Hardware, report: ReportFile = None
) -> int:
    """Bootstrap a hazard curve for each name, by the ISDA standard model."""
    rows = reading.quotes(quotes)
    start_jax(hardware)
    import jaxcredit as jc

    result = jc.hazard_curves(rows, discount=reading.curve())
    deliver(result, writing, _show, report, quotes=quotes, **vars(reading))
    return int(not result.fitted)


def _show(result: Any) -> None:
    records = [{**record, "title": title_of(record)} for record in result.records()]
    columns = {
        "title": "Curve",
        "tenor": "Tenor",
        "maturity": "Maturity",
        "hazard": "Hazard (per year)",
        "survival": "Survival",
    }
    show_table(columns, records, {"hazard": ".6f", "survival": ".6f"})
    missed = [group for group in result.results if group["status"] != "fitted"]
    say(f"{len(result.results) - len(missed)} of {len(result.results)} curves reprice their quotes.")
    for group in missed:
        say(f"{title_of(group)}: {group['status']}. {group['message']}", "red")
