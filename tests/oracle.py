"""The paper's α/β sum in ball arithmetic. It shares no code with the engines."""

import numpy as np
from flint import arb, arb_mat, ctx

PARAMETERS = ("b", "c", "states", "exit_rates")


def parameters_of(model):
    economy = model.economy
    return {
        "names": model.names,
        "b": float(model.b),
        "c": float(model.c),
        **{
            key: np.asarray(getattr(economy, key)).tolist()
            for key in ("states", "exit_rates", "transitions", "start")
        },
    }


def _balls(spec, t, bumps):
    def value(key, index=None):
        number = arb(spec[key] if index is None else spec[key][index])
        return number + sum(size for where, size in bumps if where == (key, index))

    n, size = spec["names"], len(spec["states"])
    # The sum is smooth across its poles, so a step this small off them changes no digit that is compared.
    b = value("b") + arb(2) ** -200
    speeds = [value("states", i) * (1 - (-value("c") * value("states", i)).exp()) for i in range(size)]
    generator = arb_mat(size, size)
    for i, row in enumerate(spec["transitions"]):
        total = sum(map(arb, row))
        for j in range(size):
            if total != 0:
                generator[i, j] = value("exit_rates", i) * (row[j] / total - int(i == j))
    births = [(n - j) * (1 + j * b) for j in range(n)]
    start, ones = arb_mat([spec["start"]]), arb_mat([[1]] * size)
    terms, cdf = [], []
    for k, rate in enumerate(births):
        tilted = arb_mat(generator)
        for i in range(size):
            tilted[i, i] -= rate * speeds[i]
        term = (start * (ones - (tilted * arb(t)).exp() * ones))[0, 0]
        for j in range(k):
            gap = rate - births[j]
            terms[j] *= rate / gap
            term *= -births[j] / gap
        terms.append(term)
        cdf.append(sum(terms))
    return cdf


def _to_floats(compute, names):
    """Raise the precision until every ball is narrow."""
    bits = 700 + 4 * names
    while True:
        with ctx.workprec(bits):
            balls = compute()
            if all(ball.rad() < 1e-18 for ball in balls):
                return np.array([float(ball) for ball in balls])
        bits *= 2


def cdf(spec, t):
    return _to_floats(lambda: _balls(spec, t, []), spec["names"])


def derivative(spec, t, *where):
    """The derivative in each of `where`, a (parameter, index) pair, by central differences of 2^-60."""

    def compute():
        step, total = arb(2) ** -60, [arb(0)] * spec["names"]
        for signs in np.ndindex((2,) * len(where)):
            balls = _balls(
                spec, t, [(place, step * (1 - 2 * s)) for place, s in zip(where, signs, strict=True)]
            )
            total = [a + (-1) ** sum(signs) * ball for a, ball in zip(total, balls, strict=True)]
        return [ball / (2 * step) ** len(where) for ball in total]

    return _to_floats(compute, spec["names"])


def random_spec(rng, names, size):
    """A model from the whole documented range, with zeros, tiny rates and poles over-represented."""
    speeds = 5 * 10 ** rng.uniform(-rng.choice([1, 3, 6]), 0, size) * 10 ** -rng.choice([0.0, 0, 1, 2])
    speeds[rng.random(size) < 0.15] = 0
    transitions = rng.random((size, size)) ** 3 * (1 - np.eye(size))
    exit_rates = 50 * 10 ** rng.uniform(-4, 0, size) * (rng.random(size) > 0.1) * (size > 1)
    pole = 1 / rng.integers(1, max(names, 2))
    return {
        "names": names,
        "b": float(rng.choice([0, pole, pole, 5, rng.uniform(0, 5), 10 ** rng.uniform(-3, 0)])),
        "c": float(10 ** rng.uniform(0, 2)),
        "states": np.maximum(speeds, np.sqrt(speeds / 100)).tolist(),
        "exit_rates": exit_rates.tolist(),
        "transitions": (transitions / np.maximum(transitions.sum(axis=1, keepdims=True), 1e-300)).tolist(),
        "start": np.eye(size)[rng.integers(size)].tolist(),
    }


def model_of(spec):
    import jaxcredit as jc

    economy = jc.MarkovChain(spec["states"], spec["exit_rates"], spec["transitions"], spec["start"])
    return jc.TriggerModel(economy, spec["names"], spec["b"], spec["c"])
