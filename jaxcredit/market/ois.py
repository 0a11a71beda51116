"""Discount factors from the par rates of overnight index swaps."""

import datetime
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from dateutil.relativedelta import relativedelta
from jaxtyping import Array, Float

from jaxcredit.errors import InputError
from jaxcredit.market.dates import (
    ACCRUAL_DAYS_A_YEAR,
    DAYS_A_YEAR,
    add_business_days,
    following,
    modified_following,
    tenor_length,
)
from jaxcredit.precision import is_traced

_NEWTON_STEPS = 12
_TOLERANCE = 1e-12


def bootstrap_ois(
    trade_date: datetime.date, tenors: Sequence[str], rates: Float[np.ndarray | Array, " swaps"]
) -> tuple[Float[np.ndarray, " swaps"], Float[np.ndarray | Array, " swaps"]]:
    """The swaps' end times in rising order, and the log discount factors that put every swap at par.

    A floating leg is worth P(spot) - P(end), so par means rate · annuity + P(end) = P(spot).
    """
    swaps = [_fixed_leg_days(trade_date, tenor) for tenor in tenors]
    order = np.argsort([swap[-1] for swap in swaps], kind="stable")
    swaps, tenors, rates = [swaps[i] for i in order], [tenors[i] for i in order], rates[order]
    ends = np.array([swap[-1] for swap in swaps])
    for i in np.flatnonzero(np.diff(ends) == 0):
        raise InputError(f"the tenors {tenors[i]} and {tenors[i + 1]} end on the same day. Keep one of them.")

    days = np.unique(np.concatenate(swaps))
    accruals = np.zeros((len(swaps), len(days)))
    for accrual, swap in zip(accruals, swaps, strict=True):
        accrual[np.searchsorted(days, swap[1:])] = np.diff(swap) / ACCRUAL_DAYS_A_YEAR
    # Log factors are linear in the nodes' values. `weights` gives them relative to the spot date.
    weights = np.stack([np.interp(days, np.r_[0, ends], np.r_[0, node]) for node in np.eye(len(ends))], 1)
    weights = weights - weights[0]
    cash = rates[:, None] * accruals + (days[None, :] == ends[:, None])

    # The same few Newton steps serve the host and, for traced rates, autodiff.
    xp: Any = jnp if is_traced(rates) else np
    times = ends / DAYS_A_YEAR
    logs = -xp.log1p(rates) * times
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            values = cash * xp.exp(weights @ logs)[None, :]
            try:
                logs = logs - xp.linalg.solve(values @ weights, values.sum(axis=1) - 1)
            except np.linalg.LinAlgError:
                break
        missed = ~(xp.abs(cash @ xp.exp(weights @ logs) - 1) < _TOLERANCE)
    if xp is np and missed.any():
        # A failure spoils the whole solve. Without the last swap, an earlier culprit raises first.
        if len(tenors) > 1:
            bootstrap_ois(trade_date, tenors[:-1], rates[:-1])
        raise InputError(
            f"no positive discount factor gives the {tenors[-1]} rate of {rates[-1]:g}, after the shorter "
            "ones. Check it for a typo."
        )
    return times, xp.where(missed, np.nan, logs)


def _fixed_leg_days(trade_date: datetime.date, tenor: str) -> list[int]:
    """The spot date and each payment date, in days from the trade date. An odd period comes first."""
    spot = add_business_days(trade_date, 2)
    length = tenor_length(tenor)
    end = spot + length
    if end == spot:
        raise InputError(f"the tenor {tenor} has no length. Give 1D or more.")
    adjust = following if length.days else modified_following
    yearly = (end - relativedelta(years=back) for back in range(end.year - spot.year + 1))
    payments = {adjust(day) for day in yearly if day > spot}
    return [(day - trade_date).days for day in sorted({spot} | payments)]
