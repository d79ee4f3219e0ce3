"""From the outcomes of one scenario to its rows."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from alloc_agents.bounds.ceiling import Bound
from alloc_bench.judging.entrants import BOUNDS, BUILT_IN
from alloc_bench.judging.results import Results
from alloc_bench.judging.series import Detail
from alloc_bench.judging.statistics import exceeds_chance, mean_of, ratio_of
from alloc_bench.judging.trials import Outcome, Trial
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_bench.running.executors import Failure

_BATCHES = "; predict(observation, state, episode_start, deterministic) is called on batches"


def add_rows(
    results: Results,
    scenario: str,
    trials: list[Trial],
    agents: Iterable[str],
    played: dict[str, Outcome | Failure],
    dependent: bool = False,
) -> None:
    """Add each agent's and bound's row to `results`, or else the reason why it has none."""
    if _forecasts_are_wrong(played.get(REFERENCE)):
        played = {name: _realised_only(found) for name, found in played.items()}
        reason = "the model is declared exact, but its condition disagrees with its sample"
        played["ceiling"] = Failure(reason, not_applicable=True)
    outcomes = {name: found for name, found in played.items() if isinstance(found, Outcome)}
    shown = [name for name in (*agents, *BOUNDS) if name in outcomes]
    results.rows.extend(_row(scenario, trials[0], name, outcomes, dependent) for name in shown)
    results._details[scenario] = Detail(trials, {name: outcomes[name] for name in shown})
    for name, found in played.items():
        if isinstance(found, Failure):
            absences = results.left_out if found.not_applicable else results.failures
            own = not (found.bad_input or name in (*BUILT_IN, *BOUNDS) or found.not_applicable)
            hint = _BATCHES * (own and found.reason.startswith(("TypeError", "ValueError")))
            absences.append(Absence(scenario, name, found.reason + hint))


def _forecasts_are_wrong(reference: Outcome | Failure | None) -> bool:
    """Our own agent cannot see the future, so it earns what the model expects unless that errs."""
    if not isinstance(reference, Outcome) or not len(reference.expected):
        return False
    luck = reference.revenue - reference.expected
    return any(exceeds_chance(gaps, reference.expected.mean()) for gaps in (luck, -luck))


def _realised_only(found: Outcome | Failure) -> Outcome | Failure:
    return replace(found, expected=np.empty(0)) if isinstance(found, Outcome) else found


def _row(
    scenario: str, trial: Trial, name: str, outcomes: dict[str, Outcome], dependent: bool
) -> Row:
    """`name`'s row. Every comparison is paired: it is made episode by episode."""
    outcome, ceiling = outcomes[name], outcomes.get("ceiling")
    revenue, expected = outcome.revenue, outcome.expected
    found: dict[str, Any] = {}

    def record(key: str, estimate: tuple[Any, Any]) -> None:
        found[key], found[f"{key}_ci95"] = estimate

    if oracle := outcomes.get("oracle"):
        record("share_of_oracle", ratio_of(revenue, oracle.revenue[: len(revenue)], dependent))
    if name != "ceiling" and (reference := outcomes.get(REFERENCE)):
        record("difference", mean_of(revenue - reference.revenue, dependent))
        if len(expected):
            record("expected_difference", mean_of(expected - reference.expected))
    if len(expected):
        found["expected_revenue"] = float(expected.mean())
        # Less the reference's luck, a near copy of it has hardly any of its own.
        gaps = [luck := revenue - expected]
        if reference := outcomes.get(REFERENCE):
            gaps.append(luck - (reference.revenue - reference.expected))
        found["sees_future"] = any(exceeds_chance(gap, expected.mean()) for gap in gaps)
    if trial.believed is not trial.problem and name not in BOUNDS:
        found["assumed"] = trial.believed.name
    if ceiling and name != "oracle":
        bound = Bound(ceiling.revenue, ceiling.slopes, ceiling.allocations)
        # The oracle moves with realised revenue, and the other bounds with expected revenue.
        if name in BOUNDS or ceiling.note == "oracle":
            earned = revenue[: len(bound.values)]
        else:
            earned = expected[: len(bound.values)] + bound.penalty(outcome.allocations)
        record("share_of_ceiling", ratio_of(earned, bound.values))
        found["ceiling_kind"] = ceiling.note
    mean, ci95 = mean_of(revenue, dependent)
    std = float(revenue.std(ddof=1)) if len(revenue) > 1 else None
    found["note"] = None if name == "ceiling" else outcome.note or None
    return Row(
        scenario, name, len(revenue), mean, std, ci95, **found, problem_hash=trial.problem_hash
    )
