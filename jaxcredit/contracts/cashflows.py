"""A contract's dates and discounting, as weights on the chance of default by each date."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.market.dates import ACCRUAL_DAYS_A_YEAR, DAYS_A_YEAR, Schedule
from jaxcredit.market.discount import DiscountCurve

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Weights(NamedTuple):
    """With F the chance of default by each of `times`, per unit of notional:

        protection = legs[0] · F,    clean annuity = riskless + legs[1] · F

    The leading axis holds the value, then its derivative in a parallel shift of continuous rates.
    """

    times: Float[np.ndarray, " times"]
    legs: Float[np.ndarray, "2 2 times"]
    riskless: Float[np.ndarray, "2"]


def _discounter(curve: DiscountCurve, valued_at: float) -> Callable[[np.ndarray], np.ndarray]:
    def discount(years: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "2 *shape"]:
        factors = curve.factors(years) / curve.factors(np.asarray(valued_at))
        return np.stack([factors, (valued_at - years) * factors])

    return discount


def terminal_weights(years: float, curve: DiscountCurve) -> Weights:
    """The paper's basket: 1 at maturity, valued today."""
    legs = np.zeros((2, 2, 1))
    legs[:, 0] = _discounter(curve, 0.0)(np.array([years]))
    return Weights(np.array([years]), legs, np.zeros(2))


def running_weights(schedule: Schedule, curve: DiscountCurve, *, single_name: bool) -> Weights:
    """Quarterly premium with accrual on default, valued at cash settlement on the standard model's dates.

    A pool's defaults fall at mid-period. A single name may be distressed, and must agree with the standard
    model, so its F is a parabola through the period's ends and middle.
    """
    discount = _discounter(curve, schedule.settlement / DAYS_A_YEAR)
    accrues_from, ends = schedule.accrual_start - 1, schedule.accrual_end - 1
    begins = np.maximum(accrues_from, 0)
    lengths = (ends - begins)[:, None]
    if single_name:
        # A period of one day has no day in its middle. F is a line there, and the middle gets no weight.
        middles = (begins + ends) // 2
        share = np.where(lengths > 1, (middles - begins)[:, None] / np.maximum(lengths, 1), 0.5)
        x, mass = (_GAUSS_POINTS[None] + 1) / 2, _GAUSS_WEIGHTS[None] / 2
        bulge = (lengths > 1) * (1 - 2 * x) / (share * (1 - share))
        days, density = [begins, middles, ends], [-1 - (1 - share) * bulge, bulge, 1 - share * bulge]
    else:
        x, mass = np.full((1, 1), 0.5), np.ones((1, 1))
        days, density = [begins, ends], [-mass, mass]

    default_days = begins[:, None] + x * lengths
    payout = discount(default_days / DAYS_A_YEAR) * mass
    # The standard model counts half a day more of accrual.
    accrued = (default_days - accrues_from[:, None] + 0.5) / ACCRUAL_DAYS_A_YEAR
    coupons = discount(schedule.payment / DAYS_A_YEAR) * (ends - accrues_from) / ACCRUAL_DAYS_A_YEAR
    at_days = np.stack(
        [(np.stack([payout, payout * accrued], axis=1) * slope).sum(axis=-1) for slope in density]
    )
    at_days[-1, :, 1] -= coupons

    unique, index = np.unique(np.concatenate(days), return_inverse=True)
    legs = np.zeros((2, 2, unique.size))
    np.add.at(legs.T, index, np.concatenate(at_days, axis=-1).T)
    riskless = coupons.sum(axis=1) - [schedule.accrued_days / ACCRUAL_DAYS_A_YEAR, 0]
    # Nothing has defaulted by today.
    return Weights(unique[1:] / DAYS_A_YEAR, legs[..., 1:], riskless)
