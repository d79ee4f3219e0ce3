"""Small problems and models that several test files use."""

import runpy
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.linalg import toeplitz

from alloc_env import Copula, LogNormal, Mixture, Problem
from alloc_env.demand.seasonal import Seasonal
from alloc_planner.history.history import Coming, History

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "alloc_env", *sorted(ROOT.glob("[a-z]*/alloc_*"))]
SAMPLES = ROOT / "tests" / "samples"
CAFE = ROOT / "examples" / "synthetic_cafe.csv"
IDS = ["SeqAlloc-v0", "SeqAllocScaled-v0"]


def ar1(horizon=6, correlation=0.8, level=20.0, spread=0.4):
    means = level * np.linspace(0.7, 1.3, horizon)
    return LogNormal.from_moments(
        means, spread * means, toeplitz(correlation ** np.arange(horizon))
    )


def small(model=None, **settings):
    model = model or ar1()
    prices = np.resize([3.0, 1.0, 4.0, 2.0, 5.0, 2.5], model.horizon)
    return Problem(prices, settings.pop("budget", 11.0 * model.horizon), model, **settings)


def days(demand, using=None, **fields):
    """A history from a Monday on. Each of `using` has one more row, for the coming day."""
    starts, using = np.datetime64("2024-01-01") + np.arange(len(demand) + 1), using or {}
    coming = Coming(str(starts[-1]), starts[-1], {name: using[name][-1] for name in using})
    return History(
        demand,
        episodes=starts[:-1].astype(str).tolist(),
        starts=starts[:-1],
        kind="day",
        using={name: using[name][:-1] for name in using},
        coming=coming,
        **fields,
    )


def random_markov(seed, horizon=5):
    rng = np.random.default_rng(seed)
    links = np.append(1, np.cumprod(rng.uniform(0.5, 0.95, horizon - 1) * rng.choice([1, 1, -1])))
    correlation = np.triu(links / links[:, None])
    means = rng.uniform(10, 50, horizon)
    model = LogNormal.from_moments(
        means, means * rng.uniform(0.2, 0.8, horizon), correlation + np.triu(correlation, 1).T
    )
    return Problem(rng.uniform(1, 10, horizon), rng.uniform(0.3, 1.1) * means.sum(), model)


def _models():
    correlation = toeplitz(0.7 ** np.arange(6))
    samples = np.random.default_rng(0).gamma(3, 7, (6, 400))
    return {
        "lognormal": ar1(),
        "singular": LogNormal(np.full(6, 3.0), np.kron(np.ones((3, 3)), [[0.1, 0], [0, 0.2]])),
        "mixture": Mixture([0.3, 0.7], [ar1(level=10, correlation=0.3), ar1(level=30)]),
        "gamma copula": Copula(correlation, [stats.gamma(2 + t, scale=5) for t in range(6)]),
        "count copula": Copula(correlation, [stats.poisson(1 + 3 * t) for t in range(6)]),
        "sample copula": Copula(correlation, list(samples)),
        "seasonal": Seasonal([10, 20, 15, 30, 25, 20], level=0.08, drift=0.05, persistence=0.6),
        "own": runpy.run_path(str(ROOT / "examples" / "own_model.py"))["GammaPoisson"](),
    }


MODELS = _models()
