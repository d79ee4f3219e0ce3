"""Turn one scenario's outcomes into rows of means, shares and paired differences."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alloc_agents.estimation.intervals import UNKNOWN, Estimate, mean_of, ratio_of
from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN
from alloc_bench.evaluation.ceiling_runs import extrapolate_ceiling, share_of_ceiling
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.revenue_check import forecasts_are_wrong, sees_future
from alloc_bench.evaluation.runner import Played, failures_of, outcomes_of
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.evaluation.trials import INFORMED, OPTIMUM, Outcome, Trial
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_env.checks import Array
from alloc_support.parallel.tasks import Failure

NOT_TRAINED = (None, None, None)  # in place of an outcome's method, seed and steps

_ON_BATCHES = "; predict(observation, state, episode_start, deterministic) is called on batches"
_DISAGREES = "the model is declared exact, but its condition disagrees with its sample"


def add_rows(
    results: Results,
    scenario: str,
    trial: Trial,
    labels: Iterable[str],
    played: Played,
    baseline: str = REFERENCE,
) -> None:
    """Add a row to `results` for each of the `labels` and bounds, or the reason why it has none."""
    outcomes, failures = outcomes_of(played), failures_of(played)
    honest = outcomes.get(REFERENCE) or outcomes.get("static")
    if honest and honest.has_expected and forecasts_are_wrong(trial, honest):
        outcomes.pop("ceiling", None)
        failures["ceiling"] = Failure(_DISAGREES, not_applicable=True)
        outcomes = {label: replace(each, expected=np.empty(0)) for label, each in outcomes.items()}

    shown = [label for label in (*labels, *BOUNDS) if label in outcomes]
    results.rows.extend(map(_Scorer(scenario, trial, outcomes, baseline).row, shown))
    results._details[scenario] = Detail(trial, {label: outcomes[label] for label in shown})
    add_absences(results, scenario, failures)


def add_absences(results: Results, scenario: str, failures: dict[str, Failure]) -> None:
    """Add each of the `failures` to `results`: as left out if it does not apply, else as failed."""
    for label, failure in failures.items():
        is_the_users = label not in (*BUILT_IN, *BOUNDS)
        may_expect_one_observation = failure.error_type in ("TypeError", "ValueError")
        hint = _ON_BATCHES if is_the_users and may_expect_one_observation else ""
        absences = results.left_out if failure.not_applicable else results.failures
        absences.append(Absence(scenario, label, failure.reason + hint))


def differences(
    outcomes: dict[str, Outcome], label: str, baseline: str, mean: Callable[[Array], Estimate]
) -> tuple[Estimate, Estimate]:
    """Return an agent's `mean` gain over the `baseline`, in realised and in expected revenue.

    The ceiling has no realised revenue, and the expected one is unknown unless both have it.
    """
    own, other = outcomes[label], outcomes.get(baseline)
    if other is None:
        return UNKNOWN, UNKNOWN
    realised = UNKNOWN if label == "ceiling" else mean(own.revenue - other.revenue)
    both_expect = own.has_expected and other.has_expected
    return realised, mean(own.expected - other.expected) if both_expect else UNKNOWN


@dataclass(frozen=True)
class _Scorer:
    """Makes the rows of one scenario. Every comparison is paired: it is made episode by episode."""

    scenario: str
    trial: Trial
    outcomes: dict[str, Outcome]
    baseline: str

    def row(self, label: str) -> Row:
        """Return the row of the agent or bound with this `label`."""
        trial, outcome = self.trial, self.outcomes[label]
        revenue = self._ceiling_values if label == "ceiling" else outcome.revenue
        mean, of_oracle = self._mean(revenue), self._share_of_oracle(revenue)
        of_ceiling, of_optimum = self._share_of_ceiling(label), self._share_of_optimum(outcome)
        difference, expected_difference = differences(
            self.outcomes, label, self.baseline, self._mean
        )
        ceiling = None if label == "oracle" else self.outcomes.get("ceiling")
        method, training_seed, training_steps = outcome.training or NOT_TRAINED
        was_given_a_model = trial.has_assumed_model and label not in BOUNDS
        assert mean.value is not None
        row = Row(
            scenario=self.scenario,
            agent=label,
            episodes=len(revenue) // (trial.runs or 1),
            mean=mean.value,
            std=float(revenue.std(ddof=1)) if len(revenue) > 1 else None,
            ci95=mean.ci95,
            share_of_oracle=of_oracle.value,
            share_of_oracle_ci95=of_oracle.ci95,
            share_of_ceiling=of_ceiling.value,
            share_of_ceiling_ci95=of_ceiling.ci95,
            ceiling_kind=None if ceiling is None else ceiling.ceiling_kind,
            share_of_optimum=of_optimum.value,
            share_of_optimum_ci95=of_optimum.ci95,
            baseline=self.baseline,
            difference=difference.value,
            difference_ci95=difference.ci95,
            expected_revenue=float(outcome.expected.mean()) if outcome.has_expected else None,
            expected_difference=expected_difference.value,
            expected_difference_ci95=expected_difference.ci95,
            sees_future=self._sees_future(outcome),
            problem_hash=trial.problem_hash,
            paths_hash=trial.paths_hash,
            sales_only=trial.problem.sales_only,
            assumed=trial.believed.name if was_given_a_model else None,
            note=self._note(label),
            method=method,
            training_seed=training_seed,
            training_steps=training_steps,
            belief=outcome.belief,
        )
        if trial.runs and "oracle" in self.outcomes:
            return _with_learning_curve(row, revenue, self.outcomes["oracle"].revenue, trial.runs)
        return row

    @cached_property
    def _ceiling_values(self) -> Array:
        """The ceiling's value in each of the trial's detailed episodes."""
        informed = self.outcomes.get(INFORMED) or self.outcomes.get(REFERENCE)
        return extrapolate_ceiling(self.outcomes["ceiling"], informed, self.trial.detailed_episodes)

    def _share_of_oracle(self, revenue: Array) -> Estimate:
        """Return the mean of `revenue` over the oracle's, on the same first episodes."""
        if "oracle" not in self.outcomes:
            return UNKNOWN
        return self._ratio(revenue, self.outcomes["oracle"].revenue[: len(revenue)])

    def _share_of_ceiling(self, label: str) -> Estimate:
        """Return the share of the ceiling, which is unknown for the oracle since that is above."""
        if "ceiling" not in self.outcomes or label == "oracle":
            return UNKNOWN
        outcome, ceiling = self.outcomes[label], self.outcomes["ceiling"]
        return share_of_ceiling(outcome, ceiling, self._ceiling_values)

    def _share_of_optimum(self, outcome: Outcome) -> Estimate:
        """Return the mean expected revenue over that of the best policy, where both are known."""
        if OPTIMUM not in self.outcomes or not outcome.has_expected:
            return UNKNOWN
        return self._ratio(outcome.expected, self.outcomes[OPTIMUM].expected)

    def _sees_future(self, outcome: Outcome) -> bool | None:
        """Return whether the agent earned more than it could expect; None if that is unknown."""
        if not outcome.has_expected:
            return None
        return sees_future([self.trial], outcome, self.outcomes.get(REFERENCE))

    def _note(self, label: str) -> str | None:
        """Return the agent's own remark, or for the ceiling how many episodes it rests on."""
        outcome = self.outcomes[label]
        measured = len(outcome.revenue)
        if label == "ceiling" and measured < len(self._ceiling_values):
            return f"its gap to the paper's agent comes from the first {measured:,} episodes"
        return outcome.note or None

    def _mean(self, values: Array) -> Estimate:
        """Return the mean of a value for each episode, with its interval."""
        return Estimate(*mean_of(self._samples(values), dependent=self.trial.runs == 1))

    def _ratio(self, part: Array, whole: Array) -> Estimate:
        """Return the mean of `part` over the mean of `whole`, with its interval."""
        return ratio_of(self._samples(part), self._samples(whole), dependent=self.trial.runs == 1)

    def _samples(self, values: Array) -> Array:
        """Return the values that an interval is taken across: each run's mean, or each episode's.

        A learner's episodes depend on one another, so with a single run the interval must allow it.
        """
        runs = self.trial.runs
        return values if runs is None or runs == 1 else values.reshape(runs, -1).mean(axis=1)


def _with_learning_curve(row: Row, revenue: Array, oracles: Array, runs: int) -> Row:
    """Return `row` with its share of the oracle in each episode of a run, and in each run."""
    revenue, oracles = revenue.reshape(runs, -1), oracles.reshape(runs, -1)
    by_episode = list(map(ratio_of, revenue.T, oracles.T))
    return replace(
        row,
        runs=runs,
        curve=tuple(share.value for share in by_episode),
        curve_ci95=tuple(share.ci95 for share in by_episode),
        run_shares=tuple(share.value for share in map(ratio_of, revenue, oracles)),
    )
