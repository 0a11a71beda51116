import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from jaxcredit.report.outlook import Outlook
from tests.report import samples


def test_independent_names_give_binomial_losses_on_top_of_those_so_far():
    economy = jc.MarkovChain([0.1], [0.0], [[0.0]])
    outlook = Outlook(jc.TriggerModel(economy, 10, fatal=1.0, recovery=0.25, defaults=2), horizon=3)
    further = stats.binom(8, 1 - np.exp(-0.3))
    np.testing.assert_allclose(outlook.survival, np.exp(-0.1 * outlook.times), atol=1e-10)
    np.testing.assert_allclose(outlook.count_probabilities, further.pmf(np.arange(11) - 2), atol=1e-10)
    assert outlook.expected_defaults == pytest.approx(2 + further.mean())
    assert outlook.expected_loss == pytest.approx(0.075 * (2 + further.mean()))
    assert outlook.loss_quantile(0.99) == pytest.approx(0.075 * (2 + further.ppf(0.99)))


def test_later_defaults_lose_more_when_recovery_decays(paper_economy):
    model = jc.TriggerModel(paper_economy, 2, recovery=jc.Recovery(0.4, 2 * np.log(2)))
    np.testing.assert_allclose(Outlook(model).losses, [0, 0.3, 0.7])


def test_the_economy_follows_each_periods_own_rates():
    periods = [jc.MarkovChain([0.1, 0.2], [rate, 0], [[0, 1], [0, 0]]) for rate in (0.5, 2.0, 9.0)]
    outlook = Outlook(jc.TriggerModel(jc.PiecewiseChain(periods, [1.01, 7.0])), horizon=3)
    stays = np.exp(-0.5 * outlook.times - 1.5 * np.maximum(outlook.times - 1.01, 0))
    np.testing.assert_allclose(outlook.state_probabilities(), np.column_stack([stays, 1 - stays]), atol=1e-12)


def test_the_horizon_is_the_last_maturity(paper_model):
    rows = [row._replace(tenor=tenor) for row, tenor in zip(samples.premiums(), ("7Y", "2Y"), strict=False)]
    assert Outlook(paper_model, rows).horizon == 7


@pytest.mark.parametrize("horizon", [0, -1, 101, np.nan, "5Y"])
def test_a_horizon_out_of_range_is_refused(paper_model, horizon):
    with pytest.raises(jc.InputError, match="horizon"):
        Outlook(paper_model, horizon=horizon)
