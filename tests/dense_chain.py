"""An oracle for the paper's calls: the chain of (defaulted names, economy), written out in ball arithmetic.

It shares no code with the product. The small models beside it have one economy, so that tests share shapes.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import numpy as np
from flint import arb, arb_mat, ctx

import jaxcredit as jc

TIMES = np.array([0.0, 0.7, 1.5, 4.0])
PATHS = 200_000
STATES = np.array([[0.1, 0.3, 0.8], [0.2, 0.0, 0.6]])
EXIT_RATES = np.array([[0.5, 1.0, 2.0], [0.8, 0.3, 0.0]])
TRANSITIONS = np.array([[[0, 0.75, 0.25], [0.5, 0, 0.5], [0, 1, 0]], [[0, 1, 0], [0.25, 0, 0.75], [0, 0, 0]]])
START, CHANGE = np.array([0.5, 0.25, 0.25]), 1.5
RATES, PAYOFFS = np.array([0.06, 0.02, -0.03]), np.array([1.0, 0.6, 2.5])

WEIGHTS, SEVERITIES = np.array([0.5, 1.0, 2.0]), np.array([2.0, 0.5, 1.0])
CONTAGION = np.array([[0, 0.5, 3.0], [0.0, 0, 1.0], [2.0, 0.25, 0]])
RECOVERIES = np.array([0.4, 0.1, 0.7])


class Chain(NamedTuple):
    """`speeds[name, period, state]` · (`levels[name]` + Σ `contagion[name, defaulted]`) is a default rate."""

    speeds: np.ndarray
    contagion: np.ndarray
    levels: np.ndarray
    defaulted: tuple = ()
    exit_rates: np.ndarray = EXIT_RATES
    transitions: np.ndarray = TRANSITIONS
    start: np.ndarray = START
    changes: tuple = (CHANGE,)


def economy(states=STATES, exit_rates=EXIT_RATES):
    periods = [jc.MarkovChain(states[p], exit_rates[p], TRANSITIONS[p], START) for p in range(2)]
    return jc.PiecewiseChain(periods, [CHANGE])


def pool(names=4, b=0.5, c=1.5, defaults=1):
    speeds = np.broadcast_to(STATES * (1 - np.exp(-c * STATES)), (names, *STATES.shape))
    chain = Chain(speeds, np.full((names, names), b), np.ones(names), tuple(range(defaults)))
    return jc.TriggerModel(economy(), names, b, c, defaults=defaults), chain


def unequal(weights=WEIGHTS, b=CONTAGION, exit_rates=EXIT_RATES, defaults=()):
    speeds = np.array(
        [w * STATES * (1 - np.exp(-c * STATES)) for w, c in zip(weights, SEVERITIES, strict=True)]
    )
    model = jc.HeterogeneousModel(economy(exit_rates=exit_rates), weights, b, SEVERITIES, recovery=RECOVERIES)
    return model.given(defaults=defaults), Chain(speeds, b, np.ones(3), defaults, exit_rates)


def looping(a1=0.1, a2=0.3, b1=0.3, b2=0.1, p=0.7, defaults=()):
    """By default both of the paper's denominators are 0."""
    still = np.zeros((1, 1)), np.zeros((1, 1, 1)), np.ones(1), ()
    chain = Chain(np.full((2, 1, 1), p), np.array([[0, a2], [b2, 0]]), np.array([a1, b1]), defaults, *still)
    return jc.LoopingDefault(a1, a2, b1, b2, p, defaults=defaults), chain


MODELS = {
    "pool": pool,
    "lone": functools.partial(pool, 3, defaults=2),
    "unequal": unequal,
    "looping": looping,
}


def for_model(model, by_name):
    """Equal names have no axis of names."""
    return by_name[..., -1] if isinstance(model, jc.TriggerModel) else by_name


@functools.cache
def simulated(kind):
    return jc.simulate(MODELS[kind]()[0], jax.random.key(7), PATHS, TIMES[-1], details=True)


def assert_within_four_errors(estimate, exact):
    value, error = map(np.asarray, estimate)
    assert value.shape == np.shape(exact)
    assert error.max() > 0
    assert (np.abs(value - exact) <= 4 * error + 1e-12).all(), (value, error, exact)


def solve(chain, times=TIMES, rate=0.0, payoff=1.0, losses=None):
    """Discounted payoffs by time and name or rank. A key that begins with `total_` is the integral from 0."""
    names, _, size = chain.speeds.shape
    sets = [s for s in itertools.product((0, 1), repeat=names) if all(s[i] for i in chain.defaulted)]
    cells = list(itertools.product(sets, range(size)))
    rate, payoff = np.broadcast_to(rate, size), np.broadcast_to(payoff, size)
    losses = np.ones(names) if losses is None else losses

    def tables(period):
        generator, reads = arb_mat(len(cells) + 4 * names, len(cells) + 4 * names), []
        for row, (dead, state) in enumerate(cells):
            alive = 1 - np.array(dead)
            deaths = alive * chain.speeds[:, period, state] * (chain.levels + chain.contagion @ dead)
            jumps = chain.exit_rates[period, state] * chain.transitions[period, state]
            moves = [((dead, other), jumps[other]) for other in range(size)]
            moves += [(((*dead[:i], 1, *dead[i + 1 :]), state), deaths[i]) for i in range(names)]
            generator[row, row] = -arb(float(rate[state]))
            for cell, speed in moves:
                generator[row, cells.index(cell)] += float(speed)
                generator[row, row] -= float(speed)
            ranks = np.arange(names) - sum(dead)
            reads.append(payoff[state] * np.r_[alive, deaths, ranks >= 0, (ranks == 0) * (deaths @ losses)])
            for column, value in enumerate(reads[-1]):
                generator[row, len(cells) + column] = float(value)
        return generator, np.array(reads)

    results = []
    with ctx.workprec(200):
        periods = [tables(period) for period in range(len(chain.changes) + 1)]
        for t in times:
            row = arb_mat([[*map(float, chain.start), *[0] * (len(cells) - size + 4 * names)]])
            edges = [0.0, *(change for change in chain.changes if change < t), float(t)]
            for (generator, _), (begin, end) in zip(periods, itertools.pairwise(edges), strict=False):
                row = row * (generator * (arb(end) - begin)).exp()
            values = np.array([float(ball) for ball in row.entries()])
            results.append(np.r_[values[: len(cells)] @ periods[len(edges) - 2][1], values[len(cells) :]])
    keys = [prefix + key for prefix in ("", "total_") for key in ("alive", "dying", "before_kth", "at_kth")]
    return dict(zip(keys, np.split(np.array(results), 8, axis=1), strict=True))


def slope(function, step=1e-4):
    """The derivative at 0, by central differences of fourth order."""
    return (8 * (function(step) - function(-step)) - (function(2 * step) - function(-2 * step))) / (12 * step)
