from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxcredit.cli.options import (
    ContractsFile,
    Float32,
    Hardware,
    ModelFile,
    Reading,
    ReportFile,
    Seed,
    Writing,
)
from jaxcredit.cli.output import deliver
from jaxcredit.cli.runtime import start_jax
from jaxcredit.cli.terminal import number, progress_bar, say, show_table

EXAMPLE = "jaxcredit risk demo/model.json demo/book.csv --quotes demo/itraxx_2008-01-31.csv"
_HEADINGS = {
    "ir01": "IR01",
    "recovery01": "Recovery01",
    "theta": "Theta",
    "jump_to_default": "Jump to default",
}
_PER_UNIT = {"spread_bp": "+1 bp", "upfront_pct": "+1 point", "premium": "+1"}


def run(
    model: ModelFile,
    contracts: ContractsFile,
    reading: Reading,
    writing: Writing,
    hardware: Hardware,
    quotes: Annotated[
        Path | None, Option(metavar="QUOTES", help="The fitted quotes, for sensitivities to them and hedges.")
    ] = None,
    second_order: Annotated[
        bool, Option("--second-order", help="Add second derivatives in the parameters.")
    ] = False,
    model_risk: Annotated[
        int, Option(metavar="N", help="Ranges of values and hedges over N other fits.")
    ] = 0,
    seed: Seed = 0,
    report: ReportFile = None,
    float32: Float32 = False,
) -> None:
    """Greeks per contract and for the book; with --quotes, hedges too."""
    rows = reading.contracts(contracts)
    quoted = reading.quotes(quotes, is_main=False) if quotes else None
    start_jax(hardware)
    import jaxcredit as jc

    loaded, discount = jc.load_model(model, dtype="float32" if float32 else "float64"), reading.curve()
    options: dict[str, Any] = {"second_order": second_order, "model_risk": model_risk, "seed": seed}
    with progress_bar("Differentiating") as progress:
        result = jc.book_risk(loaded, rows, quotes=quoted, discount=discount, progress=progress, **options)
    deliver(
        result,
        writing,
        _show,
        report,
        model=model,
        contracts=contracts,
        quotes=quotes,
        **options,
        **vars(reading),
    )


def _show(result: Any) -> None:
    from jaxcredit.risk.result import MEANINGS

    document = result.to_dict()
    labels = [" ".join(filter(None, [row.name, row.label, row.side])) for row in result.rows]
    lines = [("Book", document["book"]), *zip(labels, document["contracts"], strict=True)]
    records = [{"label": label, "value": line["value"], **line["greeks"]} for label, line in lines]
    show_table({"label": "Contract", "value": "Value", **_HEADINGS}, records)
    say("Each is a change in value, in the notional's currency; positive is a gain.")
    for key, heading in _HEADINGS.items():
        held = (", quotes fixed" if result.quote_rows else ", parameters fixed") * key.endswith("01")
        say(f"  {heading}: {MEANINGS[key]}{held}")

    if result.quote_rows:
        _show_hedges(document["hedges"])

    say("The book's derivatives in the parameters", "bold", spaced=True)
    total = document["book"]["greeks"]
    show_table(
        {"name": "Parameter", "slope": "Derivative", "meaning": "Change in value"},
        [
            {"name": name, "slope": slopes, "meaning": MEANINGS[key] * (line == 0)}
            for key in ("b", "c", "decay", "states", "exit_rates", "transitions")
            for line, (name, slopes) in enumerate(_lines(key, total[key]))
        ],
    )
    if result.hessian is not None:
        say(
            "The book's second derivative in each parameter; --json and --csv add the cross terms",
            "bold",
            spaced=True,
        )
        curvatures = [
            {"name": name, "slope": total["second_order"][i][i]} for i, name in enumerate(result.parameters)
        ]
        show_table({"name": "Parameter", "slope": "Second derivative"}, curvatures)
    if buckets := [
        {"label": label, **bucket} for label, line in lines for bucket in line["greeks"].get("cs01", ())
    ]:
        say("CS01: change in value for +1 bp on each quote of the standard curve", "bold", spaced=True)
        show_table({"label": "Contract", "tenor": "Tenor", "maturity": "Maturity", "cs01": "CS01"}, buckets)
    if result.model_risk:
        say(f"Model risk: values over {document['fits']} fits of the same quotes", "bold", spaced=True)
        ranges = [
            dict(zip(("label", "low", "high"), (label, *line["value_range"]), strict=True))
            for label, line in lines
        ]
        show_table({"label": "Contract", "low": "Lowest", "high": "Highest"}, ranges)


def _show_hedges(hedges: list[dict[str, Any]]) -> None:
    say("Sensitivity to each quote, with the model fitted again, and the hedge", "bold", spaced=True)
    records = [
        {
            **hedge,
            "unit": _PER_UNIT[hedge["unit"]],
            **dict(zip(("low", "high"), hedge.get("notional_range", ()), strict=False)),
        }
        for hedge in hedges
    ]
    columns = {
        "label": "Quote",
        "unit": "Move",
        "sensitivity": "Change in value",
        "notional": "Hedge notional",
    }
    show_table({**columns, "low": "Lowest", "high": "Highest"}, records)
    say("A positive hedge notional buys protection on the quoted contract; a negative one sells.")


def _lines(name: str, values: Any) -> list[tuple[str, str]]:
    """A line for each innermost list, named by its indices."""
    if not isinstance(values, list):
        return [(name, number(values))]
    if not isinstance(values[0], list):
        return [(name, "  ".join(map(number, values)))]
    return [line for index, inner in enumerate(values) for line in _lines(f"{name}[{index}]", inner)]
