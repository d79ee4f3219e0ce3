"""Turn the outcomes on a family's problems into one row for each agent.

Each figure is a mean over the problems, and its interval is taken across them. A share of the
optimum is that of the optimal policy with demand seen, on the same paths. With sales only it is
then divided by the ratio of the two optima, which needs no paths.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from alloc_agents.estimation.intervals import UNKNOWN, Estimate, mean_of
from alloc_bench.evaluation.agent_loading import BOUNDS, AgentSpec
from alloc_bench.evaluation.family_runs import OPTIMA_RATIO, FamilyTrial
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.revenue_check import sees_future
from alloc_bench.evaluation.runner import Played, failures_of, outcomes_of
from alloc_bench.evaluation.scoring import NOT_TRAINED, add_absences, differences
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.evaluation.trials import OPTIMUM, Outcome
from alloc_bench.report.rows import REFERENCE, Row
from alloc_env.checks import Array


def add_family_rows(
    results: Results,
    family: FamilyTrial,
    specs: dict[str, AgentSpec],
    played: Played,
    baseline: str,
    ceiling: bool,
) -> None:
    """Add a row to `results` for each of the `specs` and bounds, or the reason why it has none."""
    outcomes = outcomes_of(played)
    if OPTIMUM in outcomes:
        best = outcomes[OPTIMUM]
        outcomes |= dict.fromkeys(family.optimal_agents(specs), best)
        if ceiling and not family.ceiling_is_optimum:
            outcomes["ceiling"] = Outcome(revenue=best.expected, allocations=np.empty(0))
    shown = [label for label in (*specs, *BOUNDS) if label in outcomes]
    results.rows.extend(map(_FamilyScorer(family, outcomes, baseline).row, shown))
    for index, trial in enumerate(family.trials):
        own = {label: _on_one_problem(family, outcomes[label], index) for label in shown}
        results._details[f"{family.name}/{index}"] = Detail(trial, own)
    add_absences(results, family.name, failures_of(played))
    if not family.task.is_protocol:
        results.notes.append(
            f"These are not the protocol's problems, but a family with {family.task.changes}. "
            "Its scores cannot be set beside published ones."
        )


def _on_one_problem(family: FamilyTrial, outcome: Outcome, index: int) -> Outcome:
    """Return the revenue and allocations of the episodes of the problem with this `index`."""
    allocations = np.split(outcome.allocations, len(family.trials))[index]
    return Outcome(family.by_problem(outcome.revenue)[index], allocations)


@dataclass(frozen=True)
class Shares:
    """An agent's revenue as a share of a bound's. Both are (problems, episodes), path by path."""

    revenue: Array
    bound: Array

    @property
    def by_problem(self) -> Array:
        """The (problems,) mean revenue over the mean of the bound."""
        return self.revenue.mean(axis=1) / self.bound.mean(axis=1)

    @property
    def path_noise(self) -> float | None:
        """Half the width of a 95% interval for the mean share, were other paths drawn.

        It is by the delta method on each problem, and None with one episode on each.
        """
        problems, episodes = self.revenue.shape
        if episodes < 2:
            return None
        residuals = self.revenue - self.by_problem[:, None] * self.bound
        variances = residuals.var(axis=1, ddof=1) / episodes / self.bound.mean(axis=1) ** 2
        standard_error = np.sqrt(variances.sum()) / problems
        return float(stdtrit(problems * (episodes - 1), 0.975) * standard_error)


@dataclass(frozen=True)
class _FamilyScorer:
    """Makes the rows of one split of a family."""

    family: FamilyTrial
    outcomes: dict[str, Outcome]
    baseline: str

    def row(self, label: str) -> Row:
        """Return the row of the agent or bound with this `label`."""
        family, task, outcome = self.family, self.family.task, self.outcomes[label]
        shares, is_agent = self._shares(label), label not in BOUNDS
        of_oracle, of_ceiling, of_optimum = (
            Estimate(*mean_of(shares[bound].by_problem)) if bound in shares else UNKNOWN
            for bound in ("oracle", "ceiling", "optimum")
        )
        tightest = shares.get("optimum") or shares.get("ceiling") or shares.get("oracle")
        mean, ci95 = mean_of(family.by_problem(outcome.revenue).mean(axis=1))
        difference, expected_difference = differences(
            self.outcomes, label, self.baseline, self._mean
        )
        method, training_seed, training_steps = outcome.training or NOT_TRAINED
        reference = self.outcomes.get(REFERENCE)
        return Row(
            scenario=family.name,
            agent=label,
            episodes=family.episodes,
            mean=mean,
            std=float(outcome.revenue.std(ddof=1)),
            ci95=ci95,
            share_of_oracle=of_oracle.value,
            share_of_oracle_ci95=of_oracle.ci95,
            share_of_ceiling=of_ceiling.value,
            share_of_ceiling_ci95=of_ceiling.ci95,
            ceiling_kind="optimum" if "ceiling" in shares else None,
            share_of_optimum=of_optimum.value,
            share_of_optimum_ci95=of_optimum.ci95,
            baseline=self.baseline,
            difference=difference.value,
            difference_ci95=difference.ci95,
            expected_revenue=float(outcome.expected.mean()) if is_agent else None,
            expected_difference=expected_difference.value,
            expected_difference_ci95=expected_difference.ci95,
            sees_future=sees_future(family.trials, outcome, reference) if is_agent else None,
            problem_hash=family.problem_hash,
            sales_only=task.sales_only,
            note=outcome.note or None,
            method=method,
            training_seed=training_seed,
            training_steps=training_steps,
            training_curve=tuple((steps, share) for steps, share in outcome.training_curve) or None,
            belief=outcome.belief,
            problems=len(family.trials),
            family=task.family,
            split=task.split,
            horizon=task.horizon,
            ranges=None if task.ranges is None else dict(task.ranges),
            on_protocol=task.is_protocol and not task.integer,
            problem_shares={key: tuple(each.by_problem.tolist()) for key, each in shares.items()},
            path_noise=tightest.path_noise if tightest and is_agent else None,
        )

    def _shares(self, label: str) -> dict[str, Shares]:
        """Return the shares of "oracle", "ceiling" and "optimum", as far as they apply."""
        outcome, by_problem = self.outcomes[label], self.family.by_problem
        shares = {}
        if "oracle" in self.outcomes:
            oracles = by_problem(self.outcomes["oracle"].revenue)
            shares["oracle"] = Shares(by_problem(outcome.revenue), oracles)
        if OPTIMUM not in self.outcomes or label == "oracle":
            return shares
        with_demand_seen = by_problem(self.outcomes[OPTIMUM].expected)
        if label == "ceiling":
            return shares | {"ceiling": Shares(with_demand_seen, with_demand_seen)}
        expected = by_problem(outcome.expected)
        if "ceiling" in self.outcomes:
            shares["ceiling"] = Shares(expected, with_demand_seen)
        if self.family.ceiling_is_optimum:
            shares["optimum"] = Shares(expected, with_demand_seen)
        elif OPTIMA_RATIO in self.outcomes:
            with_sales_only = with_demand_seen * self.outcomes[OPTIMA_RATIO].expected[:, None]
            shares["optimum"] = Shares(expected, with_sales_only)
        return shares

    def _mean(self, values: Array) -> Estimate:
        """Return the mean of a value for each episode, with its interval across the problems."""
        return Estimate(*mean_of(self.family.by_problem(values).mean(axis=1)))
