"""Tranches on real dates: beside FinancePy, and a gradient beside its price."""

import functools
import itertools
import json
import subprocess

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import cases, scipy_pricer
from benchmarks.timing import ROOT, Row, checked_error, compile_time, side_by_side
from tests import oracle

_BOUNDS = list(itertools.pairwise(cases.POINTS))


def _exact_legs(model: jc.TriggerModel, bounds: list, *derivative) -> tuple[np.ndarray, np.ndarray]:
    """The oracle's probabilities, or their derivative, under the baseline's own legs."""
    tranches, spec = scipy_pricer.Tranches(bounds), oracle.parameters_of(model)
    law = (lambda t: oracle.derivative(spec, t, *derivative)) if derivative else lambda t: oracle.cdf(spec, t)
    cdf = np.array([law(day / 365) for day in tranches.days.tolist()])
    return tranches.legs(-np.diff(cdf, axis=1, prepend=0 if derivative else 1, append=0))


def _beside_financepy(model: jc.TriggerModel, peers_python: str) -> Row:
    ours = functools.partial(jc.Book(model, [cases.tranche(*pair) for pair in _BOUNDS]).par_spreads, model)
    compiling = compile_time(ours)
    error = checked_error(ours(), np.divide(*_exact_legs(model, _BOUNDS)))
    script = ROOT / "benchmarks" / "peers" / "financepy_tranches.py"
    # The peer has a process of its own, so here the two sides take turns by the process.
    runs, ours_seconds = [], []
    for _ in range(5):
        runs.append(json.loads(subprocess.check_output([peers_python, script], stderr=subprocess.DEVNULL)))
        ours_seconds += side_by_side(ours, rounds=3)[0]
    seconds = {name: [sample for run in runs for sample in run[name]["seconds"]] for name in runs[0]}
    method = min(seconds, key=lambda name: np.median(seconds[name]))
    return Row(
        "six tranches on 125 names, real dates",
        f"FinancePy, {method.replace('_', ' ')}",
        ours_seconds,
        seconds[method],
        faster=50,
        compile_seconds=compiling,
        ours_error=error,
        peer_error=runs[0][method]["error"],
        note="The same job on a different model: FinancePy uses a Gaussian copula. Errors are in spreads.",
    )


def _gradient(model: jc.TriggerModel) -> Row:
    book = jc.Book(model, [cases.tranche(3, 6, coupon_bp=0)])

    def value(model: jc.TriggerModel) -> jax.Array:
        return book.values(model)[0]

    price, gradient = (functools.partial(jax.jit(f), model) for f in (value, jax.grad(value)))
    compiling, slopes = compile_time(gradient), gradient()
    found = [slopes.b, slopes.c, slopes.economy.states[3], slopes.economy.exit_rates[0]]
    places = [("b", None), ("c", None), ("states", 3), ("exit_rates", 0)]
    error = checked_error(found, [_exact_legs(model, [(3, 6)], place)[0][0] for place in places], 1e-8)
    peer_error = checked_error(price(), _exact_legs(model, [(3, 6)])[0][0])
    return Row(
        "gradient of a tranche in all parameters",
        "its price",
        *side_by_side(gradient, price),
        costs=4,
        compile_seconds=compiling,
        ours_error=error,
        peer_error=peer_error,
        note="Both run under `jax.jit`.",
    )


def run(peers_python: str) -> list[Row]:
    model = jc.calibrate(cases.ITRAXX).model
    return [_beside_financepy(model, peers_python), _gradient(model)]
