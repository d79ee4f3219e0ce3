"""From the outcomes of one scenario to its rows."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from alloc_agents.bounds.ceiling import Bound
from alloc_bench.judging.entrants import BOUNDS, BUILT_IN
from alloc_bench.judging.luck import forecasts_are_wrong, sees_future
from alloc_bench.judging.results import Results
from alloc_bench.judging.series import Detail
from alloc_bench.judging.statistics import Estimate, mean_of, ratio_of
from alloc_bench.judging.trials import OPTIMUM, Outcome, Trial
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_bench.running.tasks import Failure

_ON_BATCHES = "; predict(observation, state, episode_start, deterministic) is called on batches"
_DISAGREES = "the model is declared exact, but its condition disagrees with its sample"


def add_rows(
    results: Results,
    scenario: str,
    trials: list[Trial],
    agents: Iterable[str],
    played: dict[str, Outcome | Failure],
    dependent: bool = False,
) -> None:
    """Add each agent's and bound's row to `results`, or else the reason why it has none."""
    outcomes = {name: found for name, found in played.items() if isinstance(found, Outcome)}
    failures = {name: found for name, found in played.items() if isinstance(found, Failure)}
    ours = outcomes.get(REFERENCE) or outcomes.get("static")
    if ours and len(ours.expected) and forecasts_are_wrong(trials[0], ours):
        outcomes.pop("ceiling", None)
        failures["ceiling"] = Failure(_DISAGREES, not_applicable=True)
        outcomes = {name: replace(found, expected=np.empty(0)) for name, found in outcomes.items()}

    shown = [name for name in (*agents, *BOUNDS) if name in outcomes]
    results.rows.extend(_row(scenario, trials[0], name, outcomes, dependent) for name in shown)
    results._details[scenario] = Detail(trials, {name: outcomes[name] for name in shown})
    for name, failure in failures.items():
        reason = failure.reason
        if name not in (*BUILT_IN, *BOUNDS) and failure.error_type in ("TypeError", "ValueError"):
            reason += _ON_BATCHES
        absences = results.left_out if failure.not_applicable else results.failures
        absences.append(Absence(scenario, name, reason))


def _row(
    scenario: str, trial: Trial, name: str, outcomes: dict[str, Outcome], dependent: bool
) -> Row:
    """`name`'s row. Every comparison is paired: it is made episode by episode."""
    outcome = outcomes[name]
    revenue, expected = outcome.revenue, outcome.expected
    reference, oracle, ceiling = (outcomes.get(key) for key in (REFERENCE, "oracle", "ceiling"))
    found: dict[str, Any] = {
        "problem_hash": trial.problem_hash,
        "sales_only": trial.problem.sales_only,
    }

    def record(key: str, estimate: Estimate) -> None:
        found[key], found[f"{key}_ci95"] = estimate

    if oracle:
        record("share_of_oracle", ratio_of(revenue, oracle.revenue[: len(revenue)], dependent))
    if reference and name != "ceiling":
        record("difference", mean_of(revenue - reference.revenue, dependent))
        if len(expected):
            record("expected_difference", mean_of(expected - reference.expected))
    if len(expected):
        found["expected_revenue"] = float(expected.mean())
        found["sees_future"] = sees_future(trial, outcome, reference)
    if len(expected) and (optimum := outcomes.get(OPTIMUM)):
        record("share_of_optimum", ratio_of(expected, optimum.expected))
    if ceiling and name != "oracle":
        record("share_of_ceiling", _share_of_ceiling(outcome, ceiling))
        found["ceiling_kind"] = ceiling.note
    if trial.believed is not trial.problem and name not in BOUNDS:
        found["assumed"] = trial.believed.name
    if outcome.note and name != "ceiling":
        found["note"] = outcome.note
    mean, ci95 = mean_of(revenue, dependent)
    std = float(revenue.std(ddof=1)) if len(revenue) > 1 else None
    return Row(scenario, name, len(revenue), mean, std, ci95, **found)


def _share_of_ceiling(outcome: Outcome, ceiling: Outcome) -> Estimate:
    """The oracle moves with realised revenue, and the other bounds with expected revenue."""
    bound = Bound(ceiling.revenue, ceiling.slopes, ceiling.allocations)
    episodes = len(bound.values)
    if outcome is ceiling or ceiling.note == "oracle":
        return ratio_of(outcome.revenue[:episodes], bound.values)
    expected = outcome.expected[:episodes]
    plain = ratio_of(expected, bound.values)
    penalised = ratio_of(expected + bound.penalty(outcome.allocations[:episodes]), bound.values)
    # The penalty's mean is zero, so both estimate the same share. It takes the noise out of a good
    # agent's, but would swamp that of an agent that earns next to nothing.
    swamped = plain[0] == 0 or (penalised[0] or 0) < 0 or _width(penalised) > 2 * _width(plain)
    return plain if swamped else penalised


def _width(estimate: Estimate) -> float:
    low, high = estimate[1] or (0, 0)
    return high - low
