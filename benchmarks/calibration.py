"""A fit to one iTraxx date, beside SciPy's `least_squares`; and a second process beside a first."""

import functools
import os
import subprocess
import sys
import tempfile

import numpy as np
from scipy.optimize import least_squares

import jaxcredit as jc
from benchmarks import cases, scipy_pricer
from benchmarks.timing import Row, compile_time, side_by_side, timed

_ROWS, _COLUMNS = np.nonzero(1 - np.eye(4))
# Both fits must match the quotes this closely, in tolerances.
_MATCHED = 1e-3


class SciPyFit:
    """The same start and residuals as ours, with log parameters in bounds and finite differences."""

    def __init__(self, quotes: list[jc.Row]) -> None:
        self._tranches = scipy_pricer.Tranches(
            [(row.attach_pct or 0, row.detach_pct or 100) for row in quotes]
        )
        self._is_spread = np.array([row.upfront_pct is None for row in quotes])
        self._market = np.array([row.spread_bp or row.upfront_pct for row in quotes])
        self._tolerance = np.where(self._is_spread, np.maximum(0.01 * self._market, 0.25), 0.25)
        self._start = self.logs_of(
            jc.calibrate(quotes, steps=0, finish=False, starts=1, states=4, recovery_decay=0)[0].model
        )
        self.method = scipy_pricer.on_days_by_expm

    @staticmethod
    def logs_of(model: jc.TriggerModel) -> np.ndarray:
        return np.log([model.b, *model.fatal_rates(), *np.asarray(model.economy.generator)[_ROWS, _COLUMNS]])

    def residuals(self, logs: np.ndarray) -> np.ndarray:
        values, generator = np.exp(logs), np.zeros((4, 4))
        generator[_ROWS, _COLUMNS] = values[5:]
        joint = scipy_pricer.joint_generator(
            125, values[0], values[1:5], generator - np.diag(generator.sum(1))
        )
        protection, annuity = self._tranches.legs(
            scipy_pricer.count_law(self.method(joint, self._tranches.days), 4)
        )
        in_logs = self._market * np.log(1e4 * np.maximum(protection, 1e-300) / annuity / self._market)
        return (
            np.where(self._is_spread, in_logs, 100 * (protection - 0.05 * annuity) - self._market)
            / self._tolerance
        )

    def use_the_quicker_pricer(self, fitted: np.ndarray) -> None:
        def cost(method) -> float:
            self.method = method
            return sum(
                min(timed(lambda x=x: self.residuals(x)) for _ in range(3)) for x in (self._start, fitted)
            )

        self.method = min((scipy_pricer.on_days_by_expm, scipy_pricer.on_days_by_expm_multiply), key=cost)

    def fit(self) -> float:
        """The largest error. It stops as soon as the quotes are matched, which is sooner than we do."""

        def stop_when_matched(intermediate_result) -> None:
            if np.abs(intermediate_result.fun).max() < _MATCHED:
                raise StopIteration

        bounds = np.log([[1e-5] + [1e-7] * 16, [5] + [10] * 4 + [20] * 12])
        found = least_squares(
            self.residuals, self._start, bounds=bounds, max_nfev=200, callback=stop_when_matched
        )
        return float(np.abs(found.fun).max())


def _beside_scipy() -> Row:
    quotes = jc.read_quotes(cases.ITRAXX)
    ours = functools.partial(jc.calibrate, quotes)
    compiling, peer = compile_time(ours), SciPyFit(quotes)
    fitted = peer.logs_of(ours().model)
    # The baseline's pricer judges our fit.
    error, peer_errors = float(np.abs(peer.residuals(fitted)).max()), []
    if not error < _MATCHED:
        raise SystemExit(f"Our fit misses a quote by {error:.2g} tolerances.")
    peer.use_the_quicker_pricer(fitted)
    seconds = side_by_side(ours, lambda: peer_errors.append(peer.fit()), rounds=3)
    return Row(
        "calibration to one iTraxx date",
        f"SciPy `least_squares` on `{peer.method.__name__.removeprefix('on_days_by_')}`",
        *seconds,
        faster=50,
        compile_seconds=compiling,
        ours_error=error,
        peer_error=max(peer_errors),
        note="Errors are in tolerances.",
    )


def _second_process() -> Row:
    def process(date: str, cache: str) -> float:
        command = [sys.executable, "-m", "jaxcredit", "calibrate", cases.QUOTES / f"itraxx_{date}.csv"]
        environment = os.environ | {"JAXCREDIT_CACHE": cache}
        return timed(lambda: subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL))

    first, second = [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            first.append(process("2008-01-31", cache))
            second.append(process("2007-01-31", cache))
    against = "the first, with an empty cache"
    return Row("a second `jaxcredit calibrate` process, on another date", against, second, first, faster=2)


def run(peers_python: str) -> list[Row]:
    return [_beside_scipy(), _second_process()]
