from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxcredit.cli.options import ContractsFile, Float32, Hardware, ModelFile, Reading, Writing
from jaxcredit.cli.output import deliver
from jaxcredit.cli.runtime import start_jax
from jaxcredit.cli.terminal import number, progress_bar, say, show_table
from jaxcredit.errors import InputError
from jaxcredit.limits import MAX_ROWS

EXAMPLE = "jaxcredit scenarios demo/paper_model.json demo/paper_baskets.csv --grid b=0:2:5 --grid c=0.5,1,2"


def run(
    model: ModelFile,
    contracts: ContractsFile,
    reading: Reading,
    writing: Writing,
    hardware: Hardware,
    table: Annotated[
        Path | None, Argument(metavar="[SCENARIOS]", help="A table with a column per parameter.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="An axis of a grid: b=0,0.1,0.5 or b=FIRST:LAST:COUNT. Repeat for more.",
        ),
    ] = None,
    float32: Float32 = False,
) -> None:
    """Revalue a book over a file or a grid of parameters.

    The parameters are b, c, recovery, decay, states[i], exit_rates[i], states_scale and exit_rates_scale.
    """
    if (table is None) == (not grid):
        raise InputError("Give either a file of scenarios or --grid.")
    axes = dict(map(_axis, grid or ()))
    if grid and len(axes) < len(grid):
        raise InputError("--grid names one parameter twice. List all its values in one --grid.")
    rows = reading.contracts(contracts)
    start_jax(hardware)
    import jaxcredit as jc

    loaded, discount = jc.load_model(model, dtype="float32" if float32 else "float64"), reading.curve()
    with progress_bar("Revaluing") as progress:
        result = jc.scenarios(
            loaded, rows, table or axes, grid=bool(grid), discount=discount, progress=progress
        )
    deliver(result, writing, _show)


def _axis(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        if ":" not in values:
            return name.strip(), [float(value) for value in values.split(",")]
        first, last, steps = values.split(":")
        if 2 <= (count := int(steps)) <= MAX_ROWS:
            return name.strip(), [
                float(first) + (float(last) - float(first)) * i / (count - 1) for i in range(count)
            ]
    except ValueError:
        pass
    raise InputError(
        f"--grid {text:.60}: write it like b=0,0.1,0.5, or like b=0:2:5 for 2 to {MAX_ROWS:,} even steps."
    )


def _show(result: Any) -> None:
    rounding = 1e-12 * sum(abs(row.signed_notional) for row in result.rows)
    show_table(
        {**{name: name for name in result.parameters}, "value": "Book value", "change": "Change"},
        [line | {"change": 0.0} if abs(line["change"]) < rounding else line for line in result.totals()],
    )
    say(f"On the model itself the book is worth {number(result.base_values.sum())}.")
