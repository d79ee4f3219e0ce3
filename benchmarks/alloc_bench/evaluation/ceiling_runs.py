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

_PATHS_AT_A_TIME = 100
_LEAST_SHARE = 0.1  # of the episodes, so that more of them also make the agents' shares surer
_NOISE = 0.1  # the gap's standard error, over that of the whole mean; it widens that by 0.5%


def play_ceiling(trial: Trial) -> Outcome:
    """Return the ceiling's values on the first paths, on as many as its precision needs."""
    if trial.replay is not None:
        raise NotApplicableError("it needs paths drawn from the model, and these are replayed")
    ceiling, rng = Ceiling(trial.problem), generator(Stream.PENALTY, trial.seed, 0)
    bounds, gaps, values = [], np.empty(0), np.empty(0)
    for paths in _batches_of_paths(trial):
        bound = ceiling.along(paths, rng)
        bounds.append(bound)
        values = np.append(values, bound.values)
        if ceiling.kind == "penalised":  # the others cost little, and take all the paths
            one_step = one_step_marginals(trial.problem, paths)
            references_revenue = expected_revenue(trial.problem, one_step, bound.reference)
            gaps = np.append(gaps, bound.values - references_revenue)
            if _is_precise_enough(gaps, values, trial.detailed_episodes):
                break
    return Outcome(
        revenue=values,
        allocations=np.concatenate([bound.reference for bound in bounds]),
        slopes=np.concatenate([bound.slopes for bound in bounds]),
        ceiling_kind=ceiling.kind,
    )


def _is_precise_enough(gaps: Array, values: Array, episodes: int) -> bool:
    """Return whether more `gaps` would hardly narrow the interval of a mean over `episodes`."""
    adds_little_noise = gaps.var() / len(gaps) <= _NOISE**2 * values.var() / episodes
    return bool(adds_little_noise) and len(gaps) >= _LEAST_SHARE * episodes


def _batches_of_paths(trial: Trial) -> Iterator[Array]:
    """Yield the paths of the trial's detailed episodes, a few at a time."""
    for block in trial.blocks(trial.detailed_episodes):
        yield from np.split(block, range(_PATHS_AT_A_TIME, len(block), _PATHS_AT_A_TIME))


def extrapolate_ceiling(ceiling: Outcome, informed: Outcome | None, episodes: int) -> Array:
    """Return a value for each of the first `episodes`, whose mean and interval are the ceiling's.

    Each is the `informed` agent's expected revenue plus its mean gap to the ceiling. Without that
    agent, only the values that were measured are returned.
    """
    measured = len(ceiling.revenue)
    if measured == episodes or informed is None:
        return ceiling.revenue
    gaps = ceiling.revenue - _penalised_revenue(informed, ceiling)
    values = informed.expected[:episodes] + gaps.mean()
    # Stretched so, the few gaps bring the whole error of their mean into the interval.
    values[:measured] += (gaps - gaps.mean()) * episodes / measured
    return values


def share_of_ceiling(outcome: Outcome, ceiling: Outcome, extrapolated: Array) -> Estimate:
    """Return an agent's mean revenue over the ceiling's, whose `extrapolated` values are given.

    The revenue is realised where the ceiling is the oracle, and expected otherwise, since that is
    what each kind of ceiling moves with.
    """
    if outcome is ceiling:
        return ratio_of(extrapolated, extrapolated)
    if ceiling.ceiling_kind == "oracle":
        return ratio_of(outcome.revenue[: len(extrapolated)], extrapolated)
    plain = ratio_of(outcome.expected[: len(extrapolated)], extrapolated)
    penalised = ratio_of(_penalised_revenue(outcome, ceiling), ceiling.revenue)
    # The penalty's mean is zero, so both estimate the same share. It takes the noise out of a good
    # agent's, but adds to that of a poor one.
    is_positive = penalised.value is not None and penalised.value > 0
    return penalised if is_positive and penalised.width < plain.width else plain


def _penalised_revenue(outcome: Outcome, ceiling: Outcome) -> Array:
    """Return an agent's expected revenue plus its penalty, on each path that the ceiling has."""
    bound = Bound(ceiling.revenue, ceiling.slopes, ceiling.allocations)
    measured = len(bound.values)
    return outcome.expected[:measured] + bound.penalty(outcome.allocations[:measured])
