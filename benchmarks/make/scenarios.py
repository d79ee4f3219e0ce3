"""The recipes of the built-in scenarios. Writes those that are missing, and never alters one.

The two fitted ones need `SEQALLOC_DATA` (see docs/code.md).
"""

import gzip
import json
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from scipy import stats
from scipy.linalg import toeplitz

from alloc_bench import fit
from alloc_env import Copula, LogNormal, Mixture, Problem, paper_problem
from alloc_env.checks import Array
from alloc_env.scenario_file import to_document
from alloc_env.scenarios import DATA

PAPER = "The synthetic recipe of Tzikas, Ure, Arief, Kochenderfer and Boyd, with their seed."


def paper(horizon: int) -> Problem:
    problem = paper_problem(horizon)
    model = cast(LogNormal, problem.demand)
    # Twelve decimals halve the file, and lie far below the least eigenvalue, 1e-6.
    demand = LogNormal(model.log_mean, model.log_cov.round(12))
    return replace(problem, demand=demand, description=PAPER)


def autoregressive(correlation: float, level: Array | float = 1.0) -> LogNormal:
    """paper-20's marginals, times `level`, with AR(1) log demand."""
    model = cast(LogNormal, paper(20).demand)
    std = np.sqrt(np.diag(model.log_cov))
    cov = toeplitz(correlation ** np.arange(20)) * np.outer(std, std)
    return LogNormal(model.log_mean + np.log(level), cov)


def independent() -> Problem:
    description = "paper-20 without correlation."
    return replace(paper(20), demand=autoregressive(0.0), description=description)


def markov() -> Problem:
    description = "paper-20's prices, budget and marginals; log demand is AR(1) at 0.9."
    return replace(paper(20), demand=autoregressive(0.9), description=description)


def regimes() -> Problem:
    levels = [np.ones(20), np.geomspace(0.65, 1.9, 20), np.geomspace(1.5, 0.4, 20)]
    demand = Mixture([0.4, 0.3, 0.3], [autoregressive(0.3, level) for level in levels])
    description = "paper-20's prices and budget; its demand stays level, builds or fades."
    return replace(paper(20), demand=demand, description=description)


def presale() -> Problem:
    lengths = [6, 8, 6]  # of the presale, the main sale and the last days
    log_std = np.repeat([0.35, 0.2, 0.2], lengths)
    parts = [
        LogNormal(np.log(np.repeat(means, lengths)) - log_std**2 / 2, np.diag(log_std**2))
        for means in ([10, 50, 5], [20, 50, 70])
    ]
    description = "Tickets for an event that is a hit with probability 0.4. A cheap presale tells."
    prices = np.repeat([10.0, 25, 60], lengths)
    return Problem(prices, 420, Mixture([0.6, 0.4], parts), description=description)


def counts() -> Problem:
    model = cast(LogNormal, paper(20).demand)
    means = np.exp(model.log_mean + np.diag(model.log_cov) / 2) / 20
    marginals = [stats.nbinom(n=5, p=round(5 / (5 + mean), 4)) for mean in means]
    demand = Copula(toeplitz(0.8 ** np.arange(20)), marginals)
    description = "paper-20's prices; negative binomial counts of mean 1 to 5, AR(1) at 0.8."
    return replace(paper(20), budget=30, demand=demand, description=description)


def bikes() -> Problem:
    problem = fit(
        Path(os.environ["SEQALLOC_DATA"], "data", "uci_bike_hour.csv"),
        time=["dteday", "hr"],
        demand="cnt",
        episode="day",
        prices=[1] * 7 + [3] * 3 + [2] * 6 + [3] * 4 + [1] * 4,
        budget="90%",
        model="lognormal",
    )
    description = (
        "A log-normal fitted to 655 whole days of hourly Capital Bikeshare rentals: Fanaee-T "
        "(2013), Bike Sharing, UCI Machine Learning Repository, doi:10.24432/C5W894, CC BY 4.0. "
        "The tariff and the budget (90% of a mean day) are invented."
    )
    assert isinstance(problem, Problem)
    return replace(problem, description=description)


def power() -> Problem:
    problem = fit(
        Path(os.environ["SEQALLOC_DATA"], "data", "aemo_vic1_2025_hourly.csv"),
        time="timestamp",
        demand="demand",
        episode="day",
        prices="price",
        budget="60%",
        model="lognormal",
    )
    description = (
        "A log-normal fitted to Victoria's hourly electricity demand in 2025, with each hour's "
        "mean price. Source: Australian Energy Market Operator (AEMO). "
        "The budget (60% of a mean day) is invented."
    )
    assert isinstance(problem, Problem)
    return replace(problem, description=description)


RECIPES: dict[str, Callable[[], Problem]] = {
    **{f"paper-{horizon}": partial(paper, horizon) for horizon in (20, 50, 100, 200)},
    "independent-20": independent,
    "markov-20": markov,
    "regimes-20": regimes,
    "presale-20": presale,
    "counts-20": counts,
    "bikes-24": bikes,
    "power-24": power,
}

if __name__ == "__main__":
    for name, recipe in RECIPES.items():
        if not (path := DATA / f"{name}.json.gz").exists():
            text = json.dumps(to_document(replace(recipe(), name=name)), separators=(",", ":"))
            path.write_bytes(gzip.compress(text.encode(), mtime=0))
            print("wrote", path.name)
