import datetime
from datetime import date

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcredit import DiscountCurve, InputError, Row, StandardCds, convert
from tests.market import oracle
from tests.market.oracle import CURVE, TRADE

MATURITY = date(2030, 12, 20)


@given(st.integers(0, 50), st.floats(1e-4, 3.0), st.floats(0, 0.9))
def test_legs_match_quantlib(days, hazard, recovery):
    trade_date = TRADE + datetime.timedelta(days)
    expected = oracle.swap(trade_date, MATURITY, 0.05, recovery, [hazard])
    cds = StandardCds(trade_date, MATURITY, 0.05, recovery)
    upfront = cds.protection_leg(hazard, CURVE) - 0.05 * cds.risky_annuity(hazard, CURVE)
    assert upfront == pytest.approx(expected.fairUpfront(), abs=1e-9)
    assert cds.accrued == pytest.approx(expected.accrualRebate().amount(), abs=1e-14)


def test_legs_on_a_hazard_curve_match_quantlib():
    days, hazards = [100, 700, 1200], [0.3, 0.01, 0.08]
    protection, annuity = StandardCds(TRADE, MATURITY).legs(hazards, CURVE, np.array(days) / 365)
    expected = oracle.swap(TRADE, MATURITY, 0.01, 0.4, hazards, days).fairUpfront()
    assert protection - 0.01 * annuity == pytest.approx(expected, abs=1e-9)


def test_legs_are_smooth_where_a_negative_rate_cancels_the_hazard():
    cds = StandardCds(TRADE, MATURITY)
    # Survival times discount is 1 throughout, so protection is the hazard times the term.
    expected = 0.6 * 0.02 * cds.maturity_time / np.exp(0.02 * 5 / 365)
    assert cds.protection_leg(0.02, -0.02) == pytest.approx(expected, rel=1e-14)


@given(st.floats(0, 9), st.floats(0, 0.9), st.floats(-0.03, 0.2))
def test_a_spread_survives_the_round_trip_through_its_upfront(spread, recovery, rate):
    cds = StandardCds(TRADE, MATURITY, 0.05, recovery)
    assert cds.quoted_spread(cds.upfront(spread, rate), rate) == pytest.approx(spread, rel=1e-9, abs=1e-14)
    assert cds.par_spread(cds.implied_hazard(spread, rate), rate) == pytest.approx(
        spread, rel=1e-11, abs=1e-14
    )


def test_a_batch_broadcasts_and_agrees_with_the_table():
    tenors, spreads = ["1Y", "10Y", "5Y"], np.array([[0.002], [0.3]])
    rows = [Row(TRADE, tenor=t, spread_bp=1e4 * s, coupon_bp=100.0) for s in spreads.flat for t in tenors]
    expected = [contract["cash_amount"] for contract in convert(rows, discount=CURVE).contracts]
    amounts = StandardCds(TRADE, tenors).cash_amount(spreads, CURVE)
    np.testing.assert_allclose(amounts, np.reshape(expected, (2, 3)), atol=1e-14)


def upfront(x):
    """The upfront as a function of the spread, the recovery, a rate shift and one discount node."""
    curve = DiscountCurve(CURVE.times, CURVE.log_factors + x[3] * np.eye(7)[4]).shifted(x[2])
    return StandardCds(TRADE, MATURITY, 0.01, x[1]).upfront(x[0], curve)


def test_forward_and_reverse_derivatives_match_bumps():
    x = np.array([0.04, 0.35, 0.0, 0.0])
    bumps = [(upfront(x + h) - upfront(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    for slopes in jax.jit(lambda x: (jax.grad(upfront)(x), jax.jacfwd(upfront)(x)))(x):
        np.testing.assert_allclose(slopes, bumps, rtol=1e-6)


def test_second_derivatives_pass_through_the_root():
    def spread(upfront):
        return StandardCds(TRADE, MATURITY).quoted_spread(upfront, CURVE)

    bump = float(spread(0.1001) - 2 * spread(0.1) + spread(0.0999)) / 1e-8
    assert jax.jit(jax.jacfwd(jax.jacfwd(spread)))(0.1) == pytest.approx(bump, rel=1e-6)


def test_a_contract_and_a_curve_lower_for_accelerators_as_arguments():
    function = jax.jit(jax.grad(lambda cds, curve: cds.upfront(0.02, curve), (0, 1)))
    exported = jax.export.export(function, platforms=["cuda", "tpu"])(StandardCds(TRADE, "5Y"), CURVE)
    assert "callback" not in exported.mlir_module()


def test_a_new_date_keeps_the_shapes():
    contracts = [StandardCds(TRADE + datetime.timedelta(days), "5Y") for days in range(0, 365, 30)]
    assert len({cds.terms.payment.shape for cds in contracts}) == 1
    assert not eqx.tree_equal(contracts[0], contracts[1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: StandardCds(TRADE, "5Y").upfront(100, 0.03), "spread: 100 .*basis points"),
        (lambda: StandardCds(TRADE, "5Y", coupon=100), "coupon: 100 .*basis points"),
        (lambda: StandardCds(TRADE, "5Y", recovery=40), "40% is 0.4"),
        (lambda: StandardCds(TRADE, "5Y", recovery=1), "loses nothing"),
        (lambda: StandardCds(TRADE, 5), "not a tenor or a date"),
        (lambda: StandardCds(TRADE, ["5Y", "2020-06-20"]), r"maturity\[1\]: .*matured"),
        (lambda: StandardCds("23/10/25", "5Y"), "not a date"),
        (lambda: StandardCds(TRADE, ["1Y", "5Y"], [0.01] * 3), "do not broadcast"),
        (lambda: StandardCds(TRADE, "5Y").upfront(jnp.nan, 0.03), "spread: nan"),
        (lambda: StandardCds(TRADE, "5Y").quoted_spread(0.7, 0.03), "no hazard rate gives 0.7"),
        (lambda: StandardCds(TRADE, "5Y").quoted_spread(-0.2, 0.03), "no hazard rate gives -0.2"),
        (lambda: StandardCds(TRADE, "5Y").legs([0.1, 0.2], 0.03, [2, 1]), "rise"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
