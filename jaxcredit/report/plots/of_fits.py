"""How well a model matches its quotes."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcredit.calibration.result import Calibration, Fit
from jaxcredit.errors import InputError
from jaxcredit.report.plots import canvas
from jaxcredit.report.selection import group_title, largest
from jaxcredit.report.text import number

_SUFFIXES = {"spread_bp": " bp", "upfront_pct": "%", "premium": ""}
_MARKETS = {"spread_bp": "Market spread", "upfront_pct": "Market upfront", "premium": "Market premium"}
_FILLS = {"spread_bp": canvas.PALE, "upfront_pct": "#f3d48f", "premium": "#a6dcc9"}
_MOST_GROUPS = 10
# Tolerances. Past this the scale is logarithmic, so that one bad quote does not flatten the rest.
_LINEAR_UP_TO = 5


def only_fit(result: Fit | Calibration) -> Fit:
    canvas.require(result, (Fit, Calibration), "a calibration or one of its fits")
    if isinstance(result, Fit):
        return result
    if len(result) != 1:
        raise InputError(f"There are {len(result)} groups. Plot one fit, such as result[0].")
    return result[0]


def _shown_quotes(fit: Fit) -> tuple[list[dict[str, Any]], str]:
    shown = [fit.quotes[i] for i in largest([quote["error"] for quote in fit.quotes], canvas.MOST_ROWS)]
    return shown, canvas.part_of(len(shown), len(fit.quotes))


def quotes(fit: Fit | Calibration, *, ax: Axes | None = None) -> Figure:
    """Each market quote as a bar, and the model's as a mark. Each unit has its own colour and scale."""
    shown, part = _shown_quotes(only_fit(fit))
    ax = canvas.row_axes(ax, "Market against model" + part, [quote["label"] for quote in shown])
    market, model, units = (np.array([quote[key] for quote in shown]) for key in ("market", "model", "unit"))
    entries: list[tuple[Any, str]] = []
    for unit in dict.fromkeys(units):
        rows = np.flatnonzero(units == unit)
        scale = np.abs([market[rows], model[rows]]).max() or 1.0
        bars = ax.barh(rows, market[rows] / scale, 0.7, color=_FILLS[unit])
        (marks,) = ax.plot(model[rows] / scale, rows, "D", color=canvas.BLUE, markersize=5)
        entries.append((bars[0], _MARKETS[unit]))
        for row in rows:
            end = max(market[row] / scale, model[row] / scale, 0)
            text = number(market[row], 4) + _SUFFIXES[unit]
            ax.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", usetex=False)
    low, high = min(ax.dataLim.x0, 0), max(ax.dataLim.x1, 0)
    ax.set(xticks=[], xlim=(low - 0.04 * (high - low), high + 0.5 * (high - low)))
    ax.spines["bottom"].set_visible(False)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    canvas.legend(ax, [*entries, (marks, "Model")], columns=2, drop=2)
    return canvas.figure_of(ax)


def errors(result: Fit | Calibration, *, ax: Axes | None = None) -> Figure:
    """Model minus market, in tolerances: for each quote of a fit, or the largest of each group."""
    if isinstance(result, Calibration) and len(result) > 1:
        worst = [max((quote["error"] for quote in fit.quotes), key=abs) for fit in result]
        rows = sorted(largest(worst, _MOST_GROUPS), key=lambda i: -abs(worst[i]))
        title = "Largest error by group" + canvas.part_of(len(rows), len(worst))
        names, values = [group_title(result[i]) for i in rows], np.array(worst)[rows]
    else:
        shown, part = _shown_quotes(only_fit(result))
        title = "Errors against tolerance" + part
        names, values = [quote["label"] for quote in shown], np.array([quote["error"] for quote in shown])
    ax = canvas.row_axes(ax, title, names)
    colours = np.where(np.abs(values) <= 1, canvas.BLUE, canvas.RED).tolist()
    ax.axvspan(-1, 1, color=canvas.GREEN, alpha=0.13, linewidth=0)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    ax.hlines(range(len(values)), 0, values, colors=colours)
    ax.scatter(values, range(len(values)), 28, colours, zorder=3)
    reach = max(np.abs(values).max(), 1.0)
    if reach > _LINEAR_UP_TO:
        decades = np.ceil(np.log10(reach))
        ax.set_xscale("symlog", linthresh=1, linscale=decades / 2)
        ax.set_xticks([-(10**decades), -1, 1, 10**decades])
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        reach = 10 ** (1.1 * decades)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(lambda value, _: number(value))
    ax.set_xlim(-1.3 * reach, 1.3 * reach)
    ax.set_xlabel("Model − market, in tolerances", loc="right")
    return canvas.figure_of(ax)
