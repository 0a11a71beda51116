"""The default distribution of one pool, beside SciPy, and beside a pool ten times its size."""

import functools

import numpy as np

import jaxcredit as jc
from benchmarks import cases, scipy_pricer
from benchmarks.timing import Row, checked_error, compile_time, side_by_side, timed
from tests import oracle

_CHECKED = [0, 6, 19]


def _exact(model: jc.TriggerModel) -> np.ndarray:
    return np.array([oracle.cdf(oracle.parameters_of(model), t) for t in cases.QUARTERS[_CHECKED]])


def _beside_scipy(name: str, model: jc.TriggerModel) -> Row:
    ours = functools.partial(jc.kth_default_cdf, model, cases.QUARTERS)
    rates = np.asarray(model.fatal_rates()), np.asarray(model.economy.generator)
    # SciPy is not charged for building its matrix.
    joint = scipy_pricer.joint_generator(model.names, float(model.b), *rates)
    peers = {
        label: lambda method=method: scipy_pricer.kth_default_cdf(method(joint, 0.25, 20), 4)
        for label, method in (
            ("expm", scipy_pricer.by_expm),
            ("expm_multiply", scipy_pricer.by_expm_multiply),
        )
    }
    compiling, exact = compile_time(ours), _exact(model)
    error = checked_error(np.asarray(ours())[_CHECKED], exact)
    quicker, slower = sorted(peers, key=lambda label: min(timed(peers[label]) for _ in range(3)))
    peer_error = checked_error(peers[quicker]()[_CHECKED], exact, 1e-6)
    return Row(
        f'distribution at 20 dates, "{name}"',
        f"SciPy `{quicker}`",
        *side_by_side(ours, peers[quicker]),
        faster=60,
        compile_seconds=compiling,
        ours_error=error,
        peer_error=peer_error,
        note=f"`{slower}` takes {1e3 * timed(peers[slower]):,.0f} ms.",
    )


def _larger_pool() -> Row:
    models = cases.an_index(1250), cases.an_index()
    large, small = (functools.partial(jc.kth_default_cdf, model, cases.QUARTERS) for model in models)
    compiling = compile_time(large)
    errors = [
        checked_error(np.asarray(call())[_CHECKED], _exact(model))
        for call, model in zip((large, small), models, strict=True)
    ]
    return Row(
        "distribution of 1,250 names",
        "125 names",
        *side_by_side(large, small),
        costs=40,
        compile_seconds=compiling,
        ours_error=errors[0],
        peer_error=errors[1],
    )


def run(peers_python: str) -> list[Row]:
    return [
        _beside_scipy("an index", cases.an_index()),
        _beside_scipy("stiff", cases.stiff()),
        _larger_pool(),
    ]
