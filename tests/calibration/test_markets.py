"""The hard quote sets. Those that take a long search are marked slow."""

import pytest

import jaxcredit as jc
from tests.samples import QUOTES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "periods"), [("itraxx_2025-03-28", 1), ("itraxx_s6_surface", 3), ("cdx_ig7_surface", 3)]
)
def test_one_model_fits_each_published_table(name, periods):
    fit = jc.calibrate(QUOTES / f"{name}.csv")[0]
    assert fit.status == "fitted"
    assert len(fit.model.economy.by_period().states) == periods


@pytest.mark.slow
def test_the_crisis_dates_fit(shared_data):
    fits = jc.calibrate(shared_data / "quotes" / "itraxx_s8_history.csv")
    assert sum(fit.status == "fitted" for fit in fits) >= 11


def test_july_2008_is_inconsistent_with_fixed_recovery(shared_data):
    rows = jc.read_quotes(shared_data / "quotes" / "itraxx_s8_history.csv")[-6:]
    assert jc.calibrate(rows, recovery_decay=0)[0].status == "inconsistent"


@pytest.mark.slow
def test_every_cdx_name_fits_its_whole_curve(shared_data):
    quotes = shared_data / "quotes"
    fits = jc.calibrate(quotes / "cdx_ig45_curves.csv", discount=quotes / "usd_ois.csv")
    assert sum(fit.status == "fitted" for fit in fits) == 125
