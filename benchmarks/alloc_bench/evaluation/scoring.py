"""Turn one scenario's outcomes into rows of means, shares and paired differences."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from alloc_agents.estimation.intervals import Estimate, mean_of, ratio_of
from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN
from alloc_bench.evaluation.ceiling_runs import extended, share_of_ceiling
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.revenue_check import forecasts_are_wrong, sees_future
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.evaluation.trials import INFORMED, OPTIMUM, Outcome, Trial
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Array, Interval
from alloc_support.parallel.tasks import Failure

_ON_BATCHES = "; predict(observation, state, episode_start, deterministic) is called on batches"
_DISAGREES = "the model is declared exact, but its condition disagrees with its sample"


def add_rows(
    results: Results,
    scenario: str,
    trial: Trial,
    agents: Iterable[str],
    played: dict[str, Outcome | Failure],
    baseline: str = REFERENCE,
) -> None:
    """Add each agent's and bound's row to `results`, or else the reason why it has none."""
    outcomes = {name: found for name, found in played.items() if isinstance(found, Outcome)}
    failures = {name: found for name, found in played.items() if isinstance(found, Failure)}
    ours = outcomes.get(REFERENCE) or outcomes.get("static")
    if ours and len(ours.expected) and forecasts_are_wrong(trial, ours):
        outcomes.pop("ceiling", None)
        failures["ceiling"] = Failure(_DISAGREES, not_applicable=True)
        outcomes = {name: replace(found, expected=np.empty(0)) for name, found in outcomes.items()}

    shown = [name for name in (*agents, *BOUNDS) if name in outcomes]
    for name in shown:
        results.rows.append(_row(scenario, trial, name, outcomes, baseline))
    results._details[scenario] = Detail(trial, {name: outcomes[name] for name in shown})
    add_absences(results, scenario, failures)


def add_absences(results: Results, scenario: str, failures: dict[str, Failure]) -> None:
    """Say why each of these has no row: it does not apply, or it failed."""
    for name, failure in failures.items():
        reason = failure.reason
        if name not in (*BUILT_IN, *BOUNDS) and failure.error_type in ("TypeError", "ValueError"):
            reason += _ON_BATCHES
        absences = results.left_out if failure.not_applicable else results.failures
        absences.append(Absence(scenario, name, reason))


def _row(
    scenario: str,
    trial: Trial,
    name: str,
    outcomes: dict[str, Outcome],
    baseline: str,
) -> Row:
    """`name`'s row. Every comparison is paired: it is made episode by episode."""
    outcome, dependent = outcomes[name], trial.runs == 1  # a learner's episodes are not independent
    revenue, expected = outcome.revenue, outcome.expected
    oracle, ceiling, optimum = (outcomes.get(key) for key in ("oracle", "ceiling", OPTIMUM))
    informed = outcomes.get(INFORMED) or outcomes.get(REFERENCE)
    ceiling_values = extended(ceiling, informed, trial.detailed) if ceiling else np.empty(0)
    if outcome is ceiling:
        revenue = ceiling_values
    found: dict[str, Any] = {
        "problem_hash": trial.problem_hash,
        "paths_hash": trial.paths_hash,
        "sales_only": trial.problem.sales_only,
        "baseline": baseline,
    }

    def record(key: str, estimate: Estimate) -> None:
        found[key], found[f"{key}_ci95"] = estimate

    def mean(values: Array) -> tuple[float, Interval | None]:
        return mean_of(trial.independent(values), dependent)

    def ratio(part: Array, whole: Array) -> Estimate:
        return ratio_of(trial.independent(part), trial.independent(whole), dependent)

    if oracle:
        record("share_of_oracle", ratio(revenue, oracle.revenue[: len(revenue)]))
    if oracle and trial.runs:
        found |= _learning_curve(revenue, oracle.revenue, trial.runs)
    if baseline in outcomes and name != "ceiling":
        record("difference", mean(revenue - outcomes[baseline].revenue))
        if len(expected) and len(outcomes[baseline].expected):
            record("expected_difference", mean(expected - outcomes[baseline].expected))
    if len(expected):
        found["expected_revenue"] = float(expected.mean())
        found["sees_future"] = sees_future([trial], outcome, outcomes.get(REFERENCE))
    if len(expected) and optimum:
        record("share_of_optimum", ratio(expected, optimum.expected))
    if ceiling and name != "oracle":
        record("share_of_ceiling", share_of_ceiling(outcome, ceiling, ceiling_values))
        found["ceiling_kind"] = ceiling.note
    if trial.believed is not trial.problem and name not in BOUNDS:
        found["assumed"] = trial.believed.name
    if outcome is ceiling and len(outcome.revenue) < len(revenue):
        found["note"] = (
            f"its gap to the paper's agent comes from the first {len(outcome.revenue):,} episodes"
        )
    if outcome.note and name != "ceiling":
        found["note"] = outcome.note
    if outcome.training:
        found["method"], found["training_seed"], found["training_steps"] = outcome.training
    average, ci95 = mean(revenue)
    std = float(revenue.std(ddof=1)) if len(revenue) > 1 else None
    return Row(scenario, name, len(revenue) // (trial.runs or 1), average, std, ci95, **found)


def _learning_curve(revenue: Array, best: Array, runs: int) -> dict[str, Any]:
    revenue, best = revenue.reshape(runs, -1), best.reshape(runs, -1)
    curve, intervals = zip(*map(ratio_of, revenue.T, best.T), strict=True)
    shares = tuple(share for share, _ in map(ratio_of, revenue, best))
    return {"runs": runs, "curve": curve, "curve_ci95": intervals, "run_shares": shares}
