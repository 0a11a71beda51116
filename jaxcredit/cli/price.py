from typing import Any

from jaxcredit.cli.options import ContractsFile, Float32, Hardware, ModelFile, Reading, Writing
from jaxcredit.cli.output import deliver
from jaxcredit.cli.runtime import start_jax
from jaxcredit.cli.terminal import number, progress_bar, say, show_table

EXAMPLE = "jaxcredit price demo/paper_model.json demo/paper_baskets.csv"


def run(
    model: ModelFile,
    contracts: ContractsFile,
    reading: Reading,
    writing: Writing,
    hardware: Hardware,
    float32: Float32 = False,
) -> None:
    """Price contracts on a model: value, par spread and upfront."""
    rows = reading.contracts(contracts)
    start_jax(hardware)
    import jaxcredit as jc

    loaded, discount = jc.load_model(model, dtype="float32" if float32 else "float64"), reading.curve()
    with progress_bar("Pricing") as progress:
        result = jc.price(loaded, rows, discount=discount, progress=progress)
    deliver(result, writing, _show)


def _show(result: Any) -> None:
    columns = {"name": "Name", "label": "Contract", "maturity": "Maturity", "defaults": "Defaults"}
    columns |= {
        "notional": "Notional",
        "side": "Side",
        "value": "Value",
        "par_spread_bp": "Par (bp)",
        "coupon_bp": "Coupon (bp)",
        "upfront_pct": "Upfront (%)",
        "premium": "Premium",
    }
    show_table(
        columns,
        [{**record, "label": row.label} for row, record in zip(result.rows, result.records(), strict=True)],
    )
    say(
        f"Book value: {number(result.values.sum())}. Values are the holder's; a positive upfront is paid by "
        "the buyer."
    )
