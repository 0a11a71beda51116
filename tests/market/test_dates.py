import datetime
from datetime import date

import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxcredit import InputError, Row
from jaxcredit.market.dates import row_maturity, schedule, year_fraction
from tests.market import oracle

DATES = st.dates(date(2004, 1, 1), date(2040, 1, 1))
TENORS = st.sampled_from(["6M", "9M", "1Y", "5Y", "30Y"])


@settings(max_examples=200)
@given(DATES, TENORS, st.sampled_from(["cds", "index"]))
@example(date(2015, 12, 19), "5Y", "cds")
@example(date(2015, 12, 20), "5Y", "cds")
@example(date(2016, 3, 20), "5Y", "index")
def test_tenors_roll_as_in_quantlib(trade_date, tenor, instrument):
    quarterly = instrument == "cds" and trade_date < date(2015, 12, 20)
    rule = ql.DateGeneration.CDS if quarterly else ql.DateGeneration.CDS2015
    expected = ql.cdsMaturity(oracle.to_ql(trade_date), ql.Period(tenor), rule).to_date()
    assert row_maturity(Row(trade_date, tenor=tenor, instrument=instrument)) == expected


def test_five_years_traded_in_january_2025_mature_in_december_2029():
    assert row_maturity(Row(date(2025, 1, 15), tenor="5Y")) == date(2029, 12, 20)


def test_a_maturity_wins_over_a_tenor():
    assert row_maturity(Row(date(2025, 1, 15), tenor="5Y", maturity=date(2027, 2, 3))) == date(2027, 2, 3)


def test_the_papers_basket_runs_exact_years():
    row = Row(date(2025, 1, 15), tenor="5Y", instrument="basket_premium")
    assert year_fraction(row.date, row_maturity(row)) == 5


@settings(max_examples=200)
@given(DATES, TENORS)
def test_periods_match_quantlib(trade_date, tenor):
    maturity = row_maturity(Row(trade_date, tenor=tenor))
    start = oracle.to_ql(trade_date)
    days = [day - start for day in oracle.coupon_schedule(trade_date, maturity)]
    later = [day for day in days[:-1] if day > 1]
    ours = schedule(trade_date, maturity)
    assert ours.accrual_start.tolist() == [max(day for day in days if day <= 1), *later]
    assert ours.accrual_end.tolist() == [*later, days[-1] + 1]
    assert ours.settlement == ql.WeekendsOnly().advance(start, 3, ql.Days) - start


def test_a_saturday_maturity_pays_on_monday():
    trade_date = date(2009, 6, 19)
    dates = schedule(trade_date, date(2010, 3, 20))
    assert trade_date + datetime.timedelta(int(dates.payment[-1])) == date(2010, 3, 22)
    assert trade_date + datetime.timedelta(int(dates.accrual_end[-1])) == date(2010, 3, 21)


@given(DATES, st.integers(1, 400))
@example(date(2010, 3, 19), 2)
@example(date(2014, 6, 19), 1)
def test_periods_cover_any_maturity_without_gaps(trade_date, days):
    dates = schedule(trade_date, trade_date + datetime.timedelta(days))
    assert (dates.accrual_end - dates.accrual_start).sum() == dates.accrued_days + days
    assert dates.accrual_end.min() > 1


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"tenor": "5Y"}, "--date"),
        ({"date": date(2025, 1, 15)}, "--tenor"),
        ({"date": date(2025, 1, 15), "maturity": date(2025, 1, 15)}, "has matured"),
        ({"date": date(2025, 1, 15), "tenor": "0M"}, "has matured"),
        ({"date": date(2025, 1, 15), "tenor": "2W"}, "whole months"),
        ({"date": date(2025, 1, 15), "tenor": "500Y"}, "at most 100 years"),
        ({"date": date(2025, 1, 15), "maturity": date(9999, 12, 31)}, "100 years"),
        ({"date": date(25, 1, 15), "tenor": "5Y"}, "Check its year"),
    ],
)
def test_a_row_without_a_live_term_is_refused(cells, cause):
    with pytest.raises(InputError, match=f"^book, row 3: .*{cause}"):
        row_maturity(Row(**cells, place="book, row 3"))


def test_roll_dates_match_the_isda_table(shared_data):
    for case in pd.read_csv(shared_data / "isda" / "roll_dates.csv").itertuples():
        assert str(row_maturity(Row(date.fromisoformat(case.trade_date), tenor=case.tenor))) == case.maturity
