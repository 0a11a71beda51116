"""125 hazard curves of 8 tenors, beside QuantLib's ISDA bootstrap. The quotes are made up."""

import datetime
import json
import subprocess
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.timing import Row, compile_time, side_by_side

DATE = datetime.date(2025, 10, 23)
TENORS = ["6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
OIS = {"1M": 0.04, "3M": 0.039, "6M": 0.037, "1Y": 0.035, "2Y": 0.033, "3Y": 0.032, "4Y": 0.0325}
OIS |= {"5Y": 0.033, "7Y": 0.034, "10Y": 0.036, "15Y": 0.038, "30Y": 0.039}
NAMES, RECOVERY = 125, 0.4


def made_up_spreads() -> np.ndarray:
    """Rising par spreads, as decimals, around 60 bp at five years."""
    random = np.random.default_rng(0)
    years = np.array([0.5, 1, 2, 3, 4, 5, 7, 10])
    levels, slopes = random.lognormal(np.log(0.006), 0.7, NAMES), random.uniform(0.1, 0.6, NAMES)
    return levels[:, None] * (years[None, :] / 5) ** slopes[:, None]


def run_quantlib(peers_python: str, spreads: np.ndarray, discount: jc.DiscountCurve) -> dict:
    job = {
        "date": DATE.isoformat(),
        "tenors": TENORS,
        "spreads": spreads.tolist(),
        "recovery": RECOVERY,
        "discount_dates": [(DATE + datetime.timedelta(round(365 * t))).isoformat() for t in discount.times],
        "discount_factors": discount.factors(discount.times).tolist(),
        "samples": 5,
    }
    script = Path(__file__).parent / "peers" / "quantlib_curves.py"
    done = subprocess.run(
        [peers_python, script], input=json.dumps(job), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout)


def run(peers_python: str) -> list[Row]:
    """One result for arrays and one for table rows. An error is the worst miss of a quote, in bp."""
    spreads = made_up_spreads()
    discount = jc.DiscountCurve.from_ois(DATE, list(OIS), list(OIS.values()))
    rows = jc.read_quotes(
        [
            jc.Row(DATE, f"Name {i}", tenor=tenor, spread_bp=1e4 * spread, recovery=RECOVERY)
            for i, curve in enumerate(spreads.tolist())
            for tenor, spread in zip(TENORS, curve, strict=True)
        ]
    )

    def from_arrays() -> jax.Array:
        return jc.bootstrap_hazards(DATE, TENORS, spreads, discount, RECOVERY).block_until_ready()

    def from_rows() -> list[list[float]]:
        results = jc.hazard_curves(rows, discount=discount).results
        return [[pillar["hazard"] for pillar in result["pillars"]] for result in results]

    compiling = {call: compile_time(call) for call in (from_arrays, from_rows)}
    contracts = jc.StandardCds(DATE, TENORS, recovery=RECOVERY)

    def miss_bp(hazards: object, times: object) -> float:
        repriced = contracts.par_spread(np.asarray(hazards)[:, None, :], discount, times)
        return 1e4 * float(np.abs(np.asarray(repriced) - spreads).max())

    # QuantLib's curves check our pricer, which then checks our curves.
    peer = run_quantlib(peers_python, spreads, discount)
    peer_error = miss_bp(peer["hazards"], peer["times"])
    errors = {call: miss_bp(call(), contracts.maturity_time) for call in compiling}
    if not (peer_error < 0.01 and all(error < 1e-6 for error in errors.values())):
        raise AssertionError(
            f"The curves miss their quotes: {list(errors.values())} bp, QuantLib {peer_error} bp."
        )

    return [
        Row(
            f"{NAMES} hazard curves of {len(TENORS)} tenors{source}",
            f"QuantLib {peer['version']}'s ISDA bootstrap",
            side_by_side(call)[0],
            peer["seconds"],
            faster=None if source else 10,
            compile_seconds=compiling[call],
            ours_error=errors[call],
            peer_error=peer_error,
            note=note,
        )
        for call, source, note in (
            (
                from_arrays,
                "",
                "QuantLib reuses one set of helpers. Errors are the worst miss of a quote, in bp.",
            ),
            (
                from_rows,
                ", from table rows",
                "`hazard_curves`, from rows that were read to the finished result.",
            ),
        )
    ]
