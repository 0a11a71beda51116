"""What the page of each kind of result shows, and how much of it."""

from collections import Counter, defaultdict
from typing import Any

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
        "contracts": [(i, contract_title(risk.rows, i), risk.rows[i].name, figures[i]) for i in listed],
        "hedges": risk.hedge_records(),
        "cs01": _cs01(risk, listed),
        "curvatures": _curvatures(risk),
        "view": model_view(
            Outlook(risk.model, risk.rows),
            {name: totals[name] for name in ("states", "exit_rates", "transitions")},
        ),
    }


def _cs01(risk: Risk, listed: list[int]) -> dict[str, Any] | None:
    """The book's CS01 by bucket in order of maturity, and that of each listed contract."""
    book: dict[tuple[str, str], float] = defaultdict(float)
    own: dict[int, dict[tuple[str, str], float]] = {}
    for index, buckets in enumerate(risk.cs01 or ()):
        for bucket in buckets or ():
            key = (bucket["maturity"], bucket["tenor"] or bucket["maturity"])
            book[key] += bucket["cs01"]
            own.setdefault(index, {})[key] = bucket["cs01"]
    if not book:
        return None
    return {
        "book": dict(sorted(book.items())),
        "contracts": {index: own[index] for index in listed if index in own},
        "without": len(risk.rows) - len(own),
    }


def _curvatures(risk: Risk) -> list[tuple[str, float]]:
    if risk.hessian is None:
        return []
    diagonal = np.einsum("cii->i", risk.hessian)
    return [(risk.parameters[i], diagonal[i]) for i in largest(diagonal, _PARAMETERS_LISTED)]
