"""Plots of fits, models, curves and risk. docs/reports.md lists them.

Each returns a Matplotlib figure: a new one, or that of `ax` if it is given one to draw on. None uses pyplot
or changes a setting.
"""

from jaxcredit.report.plots.of_fits import errors, quotes
from jaxcredit.report.plots.of_models import default_rates, economy, kth_default, loss_distribution, survival
from jaxcredit.report.plots.of_risk import greeks, hedges, model_risk

__all__ = [
    "default_rates",
    "economy",
    "errors",
    "greeks",
    "hedges",
    "kth_default",
    "loss_distribution",
    "model_risk",
    "quotes",
    "survival",
]
