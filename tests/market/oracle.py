"""QuantLib on the conventions of the standard model."""

import datetime

import numpy as np
import QuantLib as ql

from jaxcredit import DiscountCurve

TRADE = datetime.date(2025, 10, 23)
# A made-up curve whose forward rate changes sign.
DAYS = np.array([0, 40, 200, 500, 1500, 3000, 15000])
FACTORS = np.array([1, 1.0005, 1.001, 0.985, 0.9, 0.75, 0.2])
CURVE = DiscountCurve.from_factors(DAYS / 365, FACTORS)


def to_ql(day):
    return ql.Date(day.day, day.month, day.year)


def today(day):
    ql.Settings.instance().evaluationDate = to_ql(day)
    return to_ql(day)


def discount(trade_date):
    dates = [today(trade_date) + int(days) for days in DAYS]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, FACTORS.tolist(), ql.Actual365Fixed()))


def coupon_schedule(trade_date, maturity):
    rules = (ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
    return ql.Schedule(to_ql(trade_date), to_ql(maturity), ql.Period(ql.Quarterly), *rules)


def swap(trade_date, maturity, coupon, recovery, hazards, days=(15000,)):
    """A contract priced on `CURVE`, with each hazard holding up to its day."""
    start = today(trade_date)
    terms = (
        ql.Following,
        ql.Actual360(),
        True,
        True,
        start,
        ql.FaceValueClaim(),
        ql.Actual360(True),
        True,
        start,
    )
    cds = ql.CreditDefaultSwap(
        ql.Protection.Buyer,
        1.0,
        0.0,
        coupon,
        coupon_schedule(trade_date, maturity),
        *terms[:5],
        ql.Date(),
        *terms[5:],
    )
    curve = ql.HazardRateCurve(
        [start, *(start + n for n in days)], [hazards[0], *hazards], ql.Actual365Fixed()
    )
    curve.enableExtrapolation()
    cds.setPricingEngine(
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, discount(trade_date))
    )
    return cds
