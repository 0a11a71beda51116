"""What the page of each kind of result shows, and how much of it."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.calibration.result import Calibration
from jaxcredit.market.curves import HazardCurves
from jaxcredit.report.model_view import model_view
from jaxcredit.report.outlook import Outlook
from jaxcredit.report.selection import contract_title, failed_curves_first, largest, worst_fits_first
from jaxcredit.report.text import HEADINGS
from jaxcredit.risk.result import Risk

# docs/reports.md states these. Each fit in detail costs several plots, and may cost a compilation.
_FITS_IN_DETAIL, _CURVES_IN_DETAIL, _GROUPS_LISTED = 4, 24, 500
_CONTRACTS_LISTED, _PARAMETERS_LISTED = 50, 40


class Line(NamedTuple):
    """A contract, or the whole book, in a table."""

    title: str
    name: str | None
    figures: Any


def calibration_view(result: Calibration) -> dict[str, Any]:
    fits = worst_fits_first(result.fits)
    return {
        "statuses": Counter(fit.status for fit in fits),
        "listed": fits[:_GROUPS_LISTED],
        "details": [(fit, model_view(Outlook(fit.model, fit.rows))) for fit in fits[:_FITS_IN_DETAIL]],
        "most_parameters": _PARAMETERS_LISTED,
    }


def curves_view(result: HazardCurves) -> dict[str, Any]:
    curves = failed_curves_first(result.results)
    return {
        "statuses": Counter(curve["status"] for curve in curves),
        "listed": curves[:_GROUPS_LISTED],
        "details": curves[:_CURVES_IN_DETAIL],
        "has_pillars": any(curve["pillars"] for curve in curves),
    }


def risk_view(risk: Risk) -> dict[str, Any]:
    notionals = np.array([row.signed_notional for row in risk.rows])
    # One line per contract, in the columns of the tables.
    figures = np.column_stack([notionals, risk.values, *(risk.greeks[name] for name in HEADINGS)])
    instruments = np.array([row.instrument for row in risk.rows])
    totals = {name: array.sum(axis=0) for name, array in risk.greeks.items()}
    listed = largest(notionals, _CONTRACTS_LISTED)
    return {
        "totals": totals,
        "currencies": sorted({row.currency for row in risk.rows if row.currency}),
        "by_instrument": [
            (name, count, figures[instruments == name].sum(axis=0))
            for name, count in Counter(instruments.tolist()).items()
        ],
        "contracts": [_line(risk, i, figures[i]) for i in listed],
        "hedges": risk.hedge_records(),
        "cs01": _cs01(risk, listed),
        "fits": len(risk.model_risk.models) if risk.model_risk else 0,
        "value_ranges": _value_ranges(risk, listed),
        "curvatures": _curvatures(risk),
        "view": model_view(
            Outlook(risk.model, risk.rows),
            {name: totals[name] for name in ("states", "exit_rates", "transitions")},
        ),
    }


def _line(risk: Risk, index: int, figures: Any) -> Line:
    return Line(contract_title(risk.rows, index), risk.rows[index].name, figures)


def _cs01(risk: Risk, listed: list[int]) -> dict[str, Any] | None:
    """CS01 in all and by bucket, for the book and for each listed contract."""
    by_contract = {
        index: {(bucket["maturity"], bucket["tenor"]): bucket["cs01"] for bucket in buckets}
        for index, buckets in enumerate(risk.cs01 or ())
        if buckets
    }
    if not by_contract:
        return None
    keys = sorted({key for own in by_contract.values() for key in own}, key=lambda key: key[0])
    figures = {i: [sum(own.values()), *(own.get(key, 0.0) for key in keys)] for i, own in by_contract.items()}
    book = Line("Book", None, np.sum(list(figures.values()), axis=0))
    return {
        "tenors": [tenor or maturity for maturity, tenor in keys],
        "lines": [book, *(_line(risk, i, figures[i]) for i in listed if i in figures)],
        "without": len(risk.rows) - len(figures),
    }


def _value_ranges(risk: Risk, listed: list[int]) -> list[Line]:
    """The lowest value over the fits, the model's own and the highest. The book comes first."""
    if risk.model_risk is None:
        return []

    def spread(values: np.ndarray) -> tuple[float, ...]:
        return values.min(), values[0], values.max()

    values = risk.model_risk.values
    book = Line("Book", None, spread(values.sum(axis=1)))
    return [book, *(_line(risk, i, spread(values[:, i])) for i in listed)]


def _curvatures(risk: Risk) -> list[tuple[str, float]]:
    if risk.hessian is None:
        return []
    diagonal = np.einsum("cii->i", risk.hessian)
    return [(risk.parameters[i], diagonal[i]) for i in largest(diagonal, _PARAMETERS_LISTED)]
