"""A book's sensitivities to quotes, beside bumping and refitting; and a book of 10,000 contracts."""

import functools

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.timing import Row, checked_error, compile_time, in_new_process, peak_mb, side_by_side


def made_up_book(count: int) -> list[jc.Row]:
    generator = np.random.default_rng(0)
    attach, width = generator.integers(0, 25, count).tolist(), generator.integers(1, 10, count).tolist()
    tenors = generator.choice(["1Y", "2Y", "3Y", "4Y", "5Y"], count).tolist()
    terms = zip(attach, width, tenors, strict=True)
    return jc.read_contracts([cases.tranche(a, a + w, tenor=tenor) for a, w, tenor in terms])


def _beside_refits() -> Row:
    fit, rows = jc.calibrate(cases.ITRAXX)[0], made_up_book(100)
    book = jc.Book(fit.model, rows)

    def value(index: int, step: float) -> np.ndarray:
        quotes, column = list(fit.rows), fit.quotes[index]["unit"]
        quotes[index] = quotes[index]._replace(**{column: fit.quotes[index]["market"] + step})
        return np.asarray(book.values(jc.calibrate(quotes, start=fit.model).model))

    def bumped() -> np.ndarray:
        steps = [0.05 * quote["tolerance"] for quote in fit.quotes]
        return np.column_stack([(value(i, h) - value(i, -h)) / (2 * h) for i, h in enumerate(steps)])

    def ours() -> np.ndarray:
        return jc.quote_sensitivities(fit.model, book, jc.Book(fit.model, fit.rows))

    compiling, expected = compile_time(ours), bumped()
    largest = np.abs(expected).max()
    return Row(
        "100 tranches' sensitivities to six quotes",
        "bump and refit",
        *side_by_side(ours, bumped),
        faster=50,
        compile_seconds=compiling,
        ours_error=checked_error(ours() / largest, expected / largest, 0.01),
        note="Central differences, each refit by jaxcredit from the fitted model. The error is the gap "
        "between the two, as a share of the largest sensitivity.",
    )


def large_book() -> dict:
    model, compilations = jc.calibrate(cases.ITRAXX).model, []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compilations.append(seconds) if "backend_compile" in event else None
    )
    large, small = (
        functools.partial(jc.book_risk, model, made_up_book(count), quotes=cases.ITRAXX)
        for count in (10_000, 1_000)
    )
    small()
    for_small = len(compilations)
    error = checked_error(large().values[:1000], jc.price(model, large.args[1][:1000]).values)
    more = len(compilations) - for_small
    note = f"1,000 contracts took {for_small} compilations, and 10,000 then took {more} more."
    ours, peer = side_by_side(large, small, rounds=5)
    found = {"ours_seconds": ours, "peer_seconds": peer, "ours_error": error, "note": note}
    return found | {"compile_seconds": sum(compilations), "peak_mb": peak_mb()}


def run(peers_python: str) -> list[Row]:
    large = in_new_process("risk", "large_book")
    return [_beside_refits(), Row("all Greeks of 10,000 contracts", "1,000", costs=12, most_mb=2000, **large)]
