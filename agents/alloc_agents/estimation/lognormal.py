"""The one estimator of log-normal demand, behind `fit`, `backtest`, `plan` and the learners.

Zeros count as unobserved. Where periods sold out it is EM: complete each episode under the current
estimate, and estimate again.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from alloc_agents.estimation.censored_demand import Completion, complete
from alloc_agents.estimation.regression import Regression
from alloc_agents.estimation.shrinkage import shrunk_correlation
from alloc_env import LogNormal
from alloc_env.checks import Array, Mask
from alloc_env.demand.lognormal import log

ASSUMED_LOG_STD = 0.3  # where no period shows a spread of its own

_MOST_ROUNDS = 150
_ROUNDS_TO_COMPLETE = 8
_SETTLED = 1e-3  # the change in any mean or deviation, as a share of that deviation


@dataclass(frozen=True)
class Prior:
    """What is believed of each period's log demand before any episode."""

    log_mean: Array  # (T,)
    doubt: float  # the standard deviation of that belief
    log_std: float
    episodes: float  # what the belief in `log_std` and in `persistence` is worth
    persistence: float = 0.0  # the correlation of neighbours, which fades with distance


@dataclass(frozen=True)
class LogNormalEstimate:
    log_mean: Array  # (T,)
    log_cov: Array  # (T, T)
    mean_cov: Array | None = None  # (T, T) the uncertainty of `log_mean`, under a prior
    deviations: Array | None = None  # (episodes, T) from the mean, as expected where hidden
    sites: Array | None = None  # see `censored_demand`; a later estimate can start from them
    shifts: Array | float = 0.0  # (episodes, T) of each episode's mean, under a regression

    def model(self) -> LogNormal:
        if self.mean_cov is None:
            return LogNormal(self.log_mean, self.log_cov)
        return LogNormal(self.log_mean, self.log_cov + self.mean_cov)


def fit_lognormal(demand: Array, sold_out: Mask | None = None) -> LogNormal:
    """From (episodes, T) demand, which is a lower bound where `sold_out`."""
    if sold_out is None or not sold_out.any():
        return _from_whole_demand(demand).model()
    logs = log(demand)
    known = np.count_nonzero(~sold_out & (demand > 0), axis=0) > 0
    log_mean, log_cov = _mean_logs(demand), np.zeros((len(known), len(known)))
    typical_std = ASSUMED_LOG_STD
    if known.any():
        found = estimate(demand[:, known], sold_out[:, known], vague_prior(logs[:, known]))
        # Shrinking within EM would make a run of sell-outs look like a high mean, so it comes last.
        assert found.deviations is not None
        std = np.sqrt(np.diag(found.log_cov))
        correlation = shrunk_correlation(found.deviations, len(demand) * found.log_cov)
        log_mean[known] = found.log_mean
        log_cov[np.ix_(known, known)] = correlation * np.outer(std, std)
        typical_std = float(np.median(std))

    # See `never_seen` for what is assumed of the other periods.
    unknown, sold = never_seen(demand, sold_out), demand.any(axis=0)
    log_mean[unknown & sold] += typical_std
    if sold.any():
        blind = np.flatnonzero(unknown & ~sold)
        log_mean[blind] = np.interp(blind, np.flatnonzero(sold), log_mean[sold])
    return LogNormal(log_mean, log_cov + np.diag(unknown * typical_std**2))


def expected_logs(demand: Array, sold_out: Mask, model: LogNormal | None = None) -> Array:
    """Log demand, with its expectation in place of what was hidden: by default, as fitted to it."""
    logs = log(demand)
    if not sold_out.any():
        return np.where(demand > 0, logs, model.log_mean if model else _mean_logs(demand))
    model = model or fit_lognormal(demand, sold_out)
    precision = model.gaussian.inverse.T @ model.gaussian.inverse
    means, sites = np.broadcast_to(model.log_mean, logs.shape), np.zeros((2, *logs.shape))
    for _ in range(_ROUNDS_TO_COMPLETE):
        expected, _, sites = complete(logs, sold_out | (demand == 0), means, precision, sites)
    return expected


def never_seen(demand: Array, sold_out: Mask) -> Mask:
    """The periods that sold out whenever they had demand, so that nothing bounds it above.

    Each is assumed to be independent, with the others' median log deviation, and a log mean that
    much above that of its sales. If it has no sales, its neighbours' log mean is interpolated.
    """
    always = sold_out.all(axis=0)
    only_bounds = demand.any(axis=0) & ~(~sold_out & (demand > 0)).any(axis=0)
    return np.asarray(always | only_bounds)


def estimate(
    demand: Array,
    sold_out: Mask,
    prior: Prior,
    start: LogNormalEstimate | None = None,
    rounds: int = _MOST_ROUNDS,
    regression: Regression | None = None,
) -> LogNormalEstimate:
    """The likeliest parameters. `start` may be an estimate from the first of these episodes.

    With a `regression`, each episode's mean is shifted as its features say.
    """
    logs, hidden = log(demand), sold_out | (demand == 0)
    current = start or LogNormalEstimate(prior.log_mean, prior.log_std**2 * np.eye(demand.shape[1]))
    sites = np.zeros((2, *demand.shape))
    if current.sites is not None:
        sites[:, : current.sites.shape[1]] = current.sites
    for turn in range(rounds + 1):
        precision = np.linalg.inv(current.log_cov)
        means = np.broadcast_to(current.log_mean + current.shifts, demand.shape)
        completion = complete(logs, hidden, means, precision, sites)
        sites = completion.sites
        if turn > 0:  # the first turn only gives new episodes their sites
            before, current = current, _improved(current, precision, completion, prior)
            if regression is not None:
                current = replace(current, shifts=regression.shifts(completion.expected))
            if _has_settled(before, current):
                break
    return current


def _improved(
    current: LogNormalEstimate, precision: Array, completion: Completion, prior: Prior
) -> LogNormalEstimate:
    """EM's step for the covariance. For the mean that would crawl, so it takes Newton's."""
    episodes, periods = completion.expected.shape
    deviations, identity = completion.expected - current.log_mean - current.shifts, np.eye(periods)
    information = episodes * precision - precision @ completion.covariance @ precision
    mean_cov = np.linalg.inv(information + identity / prior.doubt**2)
    gradient = precision @ deviations.sum(axis=0)
    step = mean_cov @ (gradient + (prior.log_mean - current.log_mean) / prior.doubt**2)

    deviations -= deviations.mean(axis=0)
    scatter = deviations.T @ deviations + completion.covariance
    scatter += prior.episodes * prior.log_std**2 * toeplitz(prior.persistence ** np.arange(periods))
    log_cov = scatter / (episodes - 1 + prior.episodes)
    mean_cov = (mean_cov + mean_cov.T) / 2
    return LogNormalEstimate(
        current.log_mean + step, log_cov, mean_cov, deviations, completion.sites
    )


def _has_settled(before: LogNormalEstimate, after: LogNormalEstimate) -> bool:
    old_std, std = np.sqrt(np.diag(before.log_cov)), np.sqrt(np.diag(after.log_cov))
    changes = np.abs([after.log_mean - before.log_mean, std - old_std])
    return bool((changes < _SETTLED * std).all())


def vague_prior(logs: Array) -> Prior:
    """Just enough to hold a period that has hardly been seen, on the scale of the sales."""
    sales = np.ma.masked_invalid(logs)
    spread = float(np.sqrt(sales.var(axis=0).mean())) or ASSUMED_LOG_STD
    return Prior(sales.mean(axis=0).filled(), doubt=10 * spread, log_std=spread, episodes=1)


def _mean_logs(demand: Array) -> Array:
    """A period that has only zeros gets a negligible demand."""
    sizes = np.count_nonzero(demand, axis=0)
    sums = np.log(np.where(demand > 0, demand, 1)).sum(axis=0)
    negligible = np.log(1e-9 * (demand.mean() or 1))
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), negligible)


def _from_whole_demand(demand: Array) -> LogNormalEstimate:
    seen, log_mean = demand > 0, _mean_logs(demand)
    deviations = np.where(seen, log(demand) - log_mean, 0)
    std = np.sqrt((deviations**2).sum(axis=0) / np.maximum(seen.sum(axis=0) - 1, 1))
    return LogNormalEstimate(log_mean, shrunk_correlation(deviations) * np.outer(std, std))
