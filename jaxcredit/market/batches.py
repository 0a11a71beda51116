"""Run a kernel over any number of rows in chunks of a fixed size, so that it compiles once."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.market.segments import Segments, pad_front
from jaxcredit.precision import require_precision

_SMALL_CHUNK, _CHUNK = 8, 128


def run_batched(
    kernel: Callable[..., Any],
    keys: Sequence[Hashable],
    build: Callable[[int], Any],
    inputs: Any,
    *,
    window: Callable[[Any], int] | None = None,
    heavy: bool = False,
) -> Any:
    """`kernel(build(i), inputs[i])` for each row i, as NumPy arrays with a leading axis of rows.

    Args:
        kernel: a function of one row. It keys the compile cache, so define it at module level.
        keys: one per row. Rows with equal keys have the same layout, and a chunk builds it once.
        build: the layout of row i: a pytree of `Segments`, which may differ in length, and of arrays.
        inputs: a pytree of arrays with a leading axis of rows.
        window: gives the kernel's static third argument from a chunk's stacked layouts.
        heavy: keeps chunks small, for rows that take much memory.
    """
    require_precision()
    size = _SMALL_CHUNK if heavy or len(keys) <= _SMALL_CHUNK else _CHUNK
    numbers: dict[Hashable, int] = {}
    layout_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    # Rows that share a layout go together, however the table is ordered.
    order = np.argsort(layout_of, kind="stable")

    results = []
    built: dict[int, Any] = {}
    for begin in range(0, len(order), size):
        rows = order.take(np.arange(begin, begin + size), mode="clip")
        used, first, index = np.unique(layout_of[rows], return_index=True, return_inverse=True)
        built = {n: built.get(n) or build(row) for n, row in zip(used, rows[first], strict=True)}
        layouts = _stack(list(built.values()), index if len(numbers) > 1 else np.zeros(1, int))
        static = () if window is None else (window(layouts),)
        chunk = jax.tree.map(lambda field, rows=rows: field[rows], inputs)
        results.append(jax.device_get(_run(kernel, layouts, chunk, static)))
    back = np.argsort(order)
    return jax.tree.map(lambda *chunks: np.concatenate(chunks)[back], *results)


def _stack(layouts: list[Any], index: np.ndarray) -> Any:
    def stack(*parts: Any) -> Any:
        if isinstance(parts[0], Segments):
            pad = functools.partial(pad_front, size=max(part.start.shape[-1] for part in parts))
            return jax.tree.map(stack, *(part.map_segments(pad) for part in parts))
        return np.stack(parts)[index]

    return jax.tree.map(stack, *layouts, is_leaf=lambda node: isinstance(node, Segments))


@functools.partial(jax.jit, static_argnames=("kernel", "static"))
def _run(kernel: Callable[..., Any], layouts: Any, inputs: Any, static: tuple[int, ...]) -> Any:
    # One layout for all rows stays unbatched, which turns its sums over pillars into matrix products.
    shared = len(jax.tree.leaves(layouts)[0]) == 1
    if shared:
        layouts = jax.tree.map(lambda field: field[0], layouts)
    return jax.vmap(lambda layout, row: kernel(layout, row, *static), (None if shared else 0, 0))(
        layouts, inputs
    )
