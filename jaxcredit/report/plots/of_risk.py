"""A book's Greeks, hedges and model risk. Amounts are in the currency of the notional."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcredit.errors import InputError
from jaxcredit.report.plots import canvas
from jaxcredit.report.selection import contract_title, largest
from jaxcredit.report.text import HEADINGS
from jaxcredit.risk.result import Risk

_MOST_CONTRACTS = 12


def _bars(ax: Axes, amounts: np.ndarray, quantity: str) -> None:
    ax.barh(range(len(amounts)), amounts, 0.7, color=np.where(amounts < 0, "#f0b98d", canvas.PALE).tolist())
    ax.use_sticky_edges = False
    ax.set_xlabel(quantity, loc="right")
    canvas.money_ticks(ax)


def _fits(ax: Axes, amounts: np.ndarray) -> None:
    """A mark in each row for each fit, of which the first is the model itself."""
    rows = np.arange(amounts.shape[1])
    ax.hlines(rows, amounts.min(axis=0), amounts.max(axis=0), color=canvas.GREY, linewidth=1)
    (others,) = ax.plot(amounts[1:].ravel(), np.tile(rows, len(amounts) - 1), "|", color=canvas.RED, mew=1.5)
    (own,) = ax.plot(amounts[0], rows, "D", color=canvas.BLUE, markersize=4)
    canvas.legend(ax, [(own, "This model"), (others, f"Other fits ({len(amounts) - 1})")], columns=2)


def _require(risk: Any, part: str | None = None, option: str = "") -> None:
    canvas.require(risk, Risk, "the result of book_risk")
    if part and getattr(risk, part) is None:
        raise InputError(f"This result has no {part.replace('_', ' ')}. Call book_risk with {option}.")


def greeks(risk: Risk, name: str = "jump_to_default", *, ax: Axes | None = None) -> Figure:
    """One Greek by contract: `value`, or any of `risk.greeks` that is one number per contract."""
    _require(risk)
    columns = {"value": risk.values} | {key: array for key, array in risk.greeks.items() if array.ndim == 1}
    if name not in columns:
        raise InputError(f"name: {name!r} is not one number per contract. Choose from {', '.join(columns)}.")
    rows = largest(columns[name], _MOST_CONTRACTS)
    title = "Value" if name == "value" else HEADINGS.get(name, f"Derivative in {name}")
    title += canvas.part_of(len(rows), len(risk.rows))
    ax = canvas.row_axes(ax, title, [contract_title(risk.rows, i) for i in rows])
    _bars(ax, columns[name][rows], "Value" if name == "value" else "Change in value")
    return canvas.figure_of(ax)


def hedges(risk: Risk, *, ax: Axes | None = None) -> Figure:
    """The protection to buy on each quoted contract, negative to sell; with model risk, under each fit."""
    _require(risk, "hedges", "quotes=")
    assert risk.hedges is not None
    assert risk.quote_rows is not None
    rows = largest(risk.hedges, canvas.MOST_ROWS)
    title = "Hedges" + canvas.part_of(len(rows), len(risk.hedges))
    ax = canvas.row_axes(ax, title, [risk.quote_rows[i].label for i in rows])
    _bars(ax, risk.hedges[rows], "Protection to sell (−) or buy (+)")
    if risk.model_risk:
        _fits(ax, risk.model_risk.hedges[:, rows])
    return canvas.figure_of(ax)


def model_risk(risk: Risk, *, ax: Axes | None = None) -> Figure:
    """How far each other fit of the same quotes moves the value of the book and of each contract."""
    _require(risk, "model_risk", "quotes= and model_risk=")
    assert risk.model_risk is not None
    moves = risk.model_risk.values - risk.model_risk.values[:1]
    rows = largest(np.ptp(moves, axis=0), _MOST_CONTRACTS)
    names, shown = [contract_title(risk.rows, i) for i in rows], moves[:, rows]
    if len(risk.rows) > 1:
        names, shown = ["Book", *names], np.column_stack([moves.sum(axis=1), shown])
    ax = canvas.row_axes(ax, "Model risk" + canvas.part_of(len(rows), len(risk.rows)), names)
    ax.set_xlabel("Value less this model's", loc="right")
    canvas.money_ticks(ax)
    _fits(ax, shown)
    return canvas.figure_of(ax)
