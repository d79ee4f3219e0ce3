"""Estimate the ceiling, an upper bound on any causal agent, from as few paths as will do.

A good agent's gap to the penalised ceiling hardly varies from path to path. So the gap is measured
on the first paths, and added to that agent's expected revenue on all of them.
"""

from collections.abc import Iterator

import numpy as np

from alloc_agents import Ceiling
from alloc_agents.bounds.ceiling import Bound
from alloc_agents.estimation.intervals import Estimate, ratio_of
from alloc_agents.simulation import Stream, expected_revenue, generator, one_step_marginals
from alloc_bench.evaluation.trials import Outcome, Trial
from alloc_env import NotApplicableError
from alloc_env.checks import Array

_AT_A_TIME = 100
_LEAST_SHARE = 0.1  # of the episodes, so that more of them also make the agents' shares surer
_NOISE = 0.1  # the gap's standard error, over that of the whole mean; it widens that by 0.5%


def play_ceiling(trial: Trial) -> Outcome:
    if trial.replay is not None:
        raise NotApplicableError("it needs paths drawn from the model, and these are replayed")
    ceiling, rng = Ceiling(trial.problem), generator(Stream.PENALTY, trial.seed, 0)
    bounds, gaps, values = [], np.empty(0), np.empty(0)
    for paths in _batches(trial):
        bound = ceiling.along(paths, rng)
        bounds.append(bound)
        values = np.append(values, bound.values)
        if ceiling.kind == "penalised":  # the others cost little
            one_step = one_step_marginals(trial.problem, paths)
            guides_revenue = expected_revenue(trial.problem, one_step, bound.reference)
            gaps = np.append(gaps, bound.values - guides_revenue)
            precise = gaps.var() / len(gaps) <= _NOISE**2 * values.var() / trial.detailed
            if precise and len(gaps) >= _LEAST_SHARE * trial.detailed:
                break
    _, slopes, reference = (np.concatenate(part) for part in zip(*bounds, strict=True))
    return Outcome(values, reference, slopes=slopes, note=ceiling.kind)


def _batches(trial: Trial) -> Iterator[Array]:
    for block in trial.blocks(trial.detailed):
        yield from np.split(block, range(_AT_A_TIME, len(block), _AT_A_TIME))


def extended(ceiling: Outcome, informed: Outcome | None, episodes: int) -> Array:
    """Values for so many first `episodes`, whose mean and interval are the ceiling's."""
    measured = len(ceiling.revenue)
    if measured == episodes or informed is None:
        return ceiling.revenue
    gaps = ceiling.revenue - _penalised(informed, ceiling)
    values = informed.expected[:episodes] + gaps.mean()
    # Stretched so, the few gaps bring the whole error of their mean into the interval.
    values[:measured] += (gaps - gaps.mean()) * episodes / measured
    return values


def share_of_ceiling(outcome: Outcome, ceiling: Outcome, values: Array) -> Estimate:
    """The oracle moves with realised revenue, and the other bounds with expected revenue.

    `values` are the ceiling's, `extended`.
    """
    if outcome is ceiling:
        return ratio_of(values, values)
    if ceiling.note == "oracle":
        return ratio_of(outcome.revenue[: len(values)], values)
    plain = ratio_of(outcome.expected[: len(values)], values)
    penalised = ratio_of(_penalised(outcome, ceiling), ceiling.revenue)
    # The penalty's mean is zero, so both estimate the same share. It takes the noise out of a good
    # agent's, but adds to that of a poor one.
    return penalised if _width(penalised) < _width(plain) and (penalised[0] or 0) > 0 else plain


def _penalised(outcome: Outcome, ceiling: Outcome) -> Array:
    """Expected revenue with its penalty, on the ceiling's paths."""
    bound = Bound(ceiling.revenue, ceiling.slopes, ceiling.allocations)
    measured = len(bound.values)
    return outcome.expected[:measured] + bound.penalty(outcome.allocations[:measured])


def _width(estimate: Estimate) -> float:
    low, high = estimate[1] or (0, 0)
    return high - low
