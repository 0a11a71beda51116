"""A model's parameters and their derivatives, arranged by period for a page."""

from typing import Any

import numpy as np

from jaxcredit.report.outlook import Outlook

_MOST_PERIODS = 12
# A larger economy's matrices fit no screen.
_MOST_MATRIX_STATES = 8


def model_view(outlook: Outlook, derivatives: dict[str, np.ndarray] | None = None) -> dict[str, Any]:
    """`derivatives` are those of one value, in the shapes of the economy's own arrays."""
    model, size = outlook.model, outlook.model.economy.size
    count = len(outlook.beginnings)

    def by_period(array: Any, *shape: int) -> np.ndarray:
        return np.asarray(array, float).reshape(count, *shape)

    columns = {
        "x": by_period(model.economy.states, size),
        "p": by_period(model.fatal_probabilities(), size),
        "y": outlook.fatal_rates,
        "exit_rates": by_period(model.economy.exit_rates, size),
        "transitions": by_period(model.economy.transitions, size, size),
    }
    for name, array in (derivatives or {}).items():
        columns[f"d_{name}"] = by_period(array, *[size] * (1 + (name == "transitions")))
    periods = [
        {"title": _period_title(outlook, index), **{name: array[index] for name, array in columns.items()}}
        for index in range(min(count, _MOST_PERIODS))
    ]
    return {
        "outlook": outlook,
        "model": model,
        "b": float(model.b),
        "c": float(model.c) if model.fatal is None else None,
        "recovery": float(model.recovery.initial),
        "decay": float(model.recovery.decay),
        "size": size,
        "has_matrices": 1 < size <= _MOST_MATRIX_STATES,
        "periods": periods,
        "period_count": count,
    }


def _period_title(outlook: Outlook, index: int) -> str:
    begins, *later = outlook.beginnings[index:]
    if later:
        return f"Period {index}: {begins:.3g} to {later[0]:.3g} years"
    return f"Period {index}: from {begins:.3g} years" if index else ""
