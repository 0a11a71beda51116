import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcredit import InputError, Notice, Row, bootstrap_hazards, hazard_curves
from tests.market.oracle import CURVE, TRADE

TENORS = ["6M", "1Y", "2Y", "3Y"]
SPREADS = np.array([[1214, 1769, 2471, 2816], [20, 30, 45, 60]]) / 1e4


def distressed(tenors, spreads):
    return np.asarray(bootstrap_hazards("2019-03-22", tenors, spreads, 0.01, 0.6))


def test_a_distressed_curve_has_no_cap():
    # The quotes of QuantLib's issue 632.
    np.testing.assert_allclose(
        distressed(TENORS, SPREADS)[0], [0.307453, 0.731668, 1.184747, 2.801721], atol=1e-6
    )


def test_hazards_keep_the_order_of_the_maturities():
    order = [2, 0, 3, 1]
    shuffled = distressed([TENORS[k] for k in order], SPREADS[:, order])
    np.testing.assert_array_equal(shuffled, distressed(TENORS, SPREADS)[:, order])


@pytest.mark.parametrize(
    ("spread", "need"), [(0.01, "a negative hazard"), (3.0, "more than certain default")]
)
def test_a_failing_name_is_nan_from_its_quote_on_and_spares_the_others(spread, need):
    spreads = SPREADS.copy()
    spreads[0, 2] = spread
    with pytest.warns(Notice, match=rf"spreads\[0\]\[2\].*{need}"):
        hazards = distressed(TENORS, spreads)
    expected = distressed(TENORS, SPREADS).copy()
    expected[0, 2:] = np.nan
    np.testing.assert_allclose(hazards, expected, rtol=1e-13)


@pytest.mark.filterwarnings("ignore::jaxcredit.Notice")
@given(st.lists(st.floats(0.001, 0.6), min_size=4, max_size=4))
def test_arrays_and_tables_give_the_same_curve_and_stop_at_the_same_quote(spreads):
    rows = [
        {"date": "2019-03-22", "tenor": t, "spread_bp": 1e4 * s, "recovery": 0.6, "rate": 0.01}
        for t, s in zip(TENORS, spreads, strict=True)
    ]
    table = [pillar["hazard"] for pillar in hazard_curves(rows).results[0]["pillars"]]
    hazards = distressed(TENORS, [spreads] * 2)[0]
    np.testing.assert_allclose(hazards[~np.isnan(hazards)], table, rtol=1e-10)


def test_derivatives_in_upfronts_recovery_and_rates_match_bumps_beside_a_failing_name():
    def last_hazard(x):
        upfronts = x[None, :4] * np.array([[1], [-50]])
        return bootstrap_hazards(TRADE, TENORS, 0.05, CURVE.shifted(x[5]), x[4], upfronts=upfronts)[0, -1]

    def from_table(x):
        rows = [
            Row(TRADE, tenor=t, coupon_bp=500.0, upfront_pct=100 * u, recovery=x[4])
            for t, u in zip(TENORS, x, strict=False)
        ]
        return hazard_curves(rows, discount=CURVE.shifted(x[5])).results[0]["pillars"][-1]["hazard"]

    x = np.array([0.01, 0.03, 0.05, 0.09, 0.3, 0.0])
    bumps = [(from_table(x + h) - from_table(x - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(jax.jit(jax.grad(last_hazard))(x), bumps, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("tenors", "spreads", "cause"),
    [
        (["1Y", "5Y"], [50, 100], "basis points"),
        (["1Y", "12M"], [0.01, 0.01], "different dates"),
        (TENORS, SPREADS.T, "maturities last"),
    ],
)
def test_bad_input_is_refused(tenors, spreads, cause):
    with pytest.raises(InputError, match=cause):
        distressed(tenors, spreads)
