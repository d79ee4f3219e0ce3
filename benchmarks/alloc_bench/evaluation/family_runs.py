"""`compare --family`: evaluate agents on a family's fixed problems, with one row for them all.

Revenue varies by 15 to 40% from path to path, so an agent's mean over a shipped optimum would be
noisy. Each agent is paired instead with the optimal policy that sees demand, on the same paths.
That policy is quick to solve, and it is the ceiling with sales only or in whole units. Where the
optimum with sales only is known, the shipped optima turn a share of the one into one of the other.
"""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from alloc_agents.estimation.intervals import mean_of
from alloc_bench.evaluation.agent_loading import BOUNDS, AgentSpec, resolve
from alloc_bench.evaluation.results import Results
from alloc_bench.evaluation.revenue_check import sees_future
from alloc_bench.evaluation.runner import Job, Played
from alloc_bench.evaluation.scoring import add_absences
from alloc_bench.evaluation.trajectories import Detail
from alloc_bench.evaluation.trials import OPTIMUM, Outcome, Trial, play, play_optimum, play_oracle
from alloc_bench.report.rows import REFERENCE, Row
from alloc_env.checks import MAX_EPISODES, Array, count
from alloc_env.problem import with_options
from alloc_env.splits import family_optima, family_problems
from alloc_support.parallel.tasks import Failure


@dataclass(frozen=True)
class FamilyTrial:
    """A trial on each problem of a split. An outcome holds their episodes one after another."""

    family: str
    split: str
    episodes: int
    seed: int
    integer: bool
    sales_only: bool

    @property
    def name(self) -> str:
        return f"{self.family}/{self.split}"

    @cached_property
    def trials(self) -> list[Trial]:
        """Each has a seed of its own, so that the problems' noise averages out."""
        fixed = family_problems(self.family, self.split, sales_only=self.sales_only)
        count("episodes on each problem", self.episodes, most=MAX_EPISODES // len(fixed))
        problems = [with_options(problem, self.integer) for problem in fixed]
        return [
            Trial(problem, problem, self.episodes, self.seed * len(problems) + index)
            for index, problem in enumerate(problems)
        ]

    @cached_property
    def problem_hash(self) -> str:
        hashes = "".join(trial.problem_hash for trial in self.trials)
        return hashlib.sha256(hashes.encode()).hexdigest()[:16]

    @cached_property
    def optimum_over_ceiling(self) -> Array | None:
        """For each problem, if its optimum is known."""
        own = family_optima(self.family, self.split, sales_only=self.sales_only)
        if own is None or self.integer:
            return None
        return own / family_optima(self.family, self.split)

    @property
    def ceiling_is_optimum(self) -> bool:
        return not (self.sales_only or self.integer)

    def default_agents(self) -> list[str]:
        """Those that need no slow tuning or solving beyond what the optimum takes."""
        from_sales = ["sales-as-demand", "probing"] if self.sales_only else []
        optimal = ["optimal"] if self.ceiling_is_optimum else []
        return ["roll-forward", "static", "point-forecast", REFERENCE, *from_sales, *optimal]

    def jobs(self, specs: dict[str, AgentSpec], ceiling: bool) -> dict[str, Job]:
        """One for each agent, so that a cluster does not start a process for each problem."""

        def job(function: Callable[[Trial], Outcome], identity: str | None) -> Job:
            cache_name = identity and self.trials[0].key(f"{identity} on {self.problem_hash}")
            return Job(partial(_on_each, function, self.trials), cache_name)

        jobs = {
            name: job(partial(play, spec=spec), spec.identity)
            for name, spec in (specs | resolve(REFERENCE)).items()
            if not (spec.identity == "optimal" and self.ceiling_is_optimum)
        }
        jobs["oracle"] = job(play_oracle, "oracle")
        if ceiling or self.optimum_over_ceiling is not None:
            jobs[OPTIMUM] = job(_play_optimum_with_demand_seen, OPTIMUM)
        return jobs

    def by_problem(self, values: Array) -> Array:
        """From a value for each episode, the mean on each problem."""
        return values.reshape(len(self.trials), -1).mean(axis=1)


def _play_optimum_with_demand_seen(trial: Trial) -> Outcome:
    problem = replace(trial.problem, integer=False, sales_only=False)
    return play_optimum(replace(trial, problem=problem))


def _on_each(function: Callable[[Trial], Outcome], trials: list[Trial]) -> Outcome:
    outcomes = [function(trial) for trial in trials]
    parts = [(each.revenue, each.allocations, each.expected) for each in outcomes]
    notes = [each.note.split("; ") for each in outcomes]
    on_all = [remark for remark in notes[0] if all(remark in note for note in notes)]
    revenue, allocations, expected = map(np.concatenate, zip(*parts, strict=True))
    return Outcome(
        revenue, allocations, expected, note="; ".join(on_all), training=outcomes[0].training
    )


def add_family_rows(
    results: Results,
    family: FamilyTrial,
    agents: Iterable[str],
    played: Played,
    baseline: str,
    ceiling: bool,
) -> None:
    """Add each agent's and bound's row to `results`, or else the reason why it has none."""
    failures = {name: found for name, found in played.items() if isinstance(found, Failure)}
    outcomes = {name: found for name, found in played.items() if isinstance(found, Outcome)}
    if OPTIMUM in outcomes:
        best = outcomes[OPTIMUM]
        outcomes |= {name: best for name in agents if name not in played}  # see `jobs`
        if ceiling and not family.ceiling_is_optimum:
            outcomes["ceiling"] = Outcome(best.expected, best.allocations)
    shown = [name for name in (*agents, *BOUNDS) if name in outcomes]
    results.rows.extend(_row(family, name, outcomes, baseline) for name in shown)
    for index, trial in enumerate(family.trials):
        own = {name: _part(outcomes[name], index, len(family.trials)) for name in shown}
        results._details[trial.problem.name] = Detail(trial, own)
    add_absences(results, family.name, failures)


def _part(outcome: Outcome, index: int, parts: int) -> Outcome:
    revenue, allocations = outcome.revenue, outcome.allocations
    return Outcome(revenue.reshape(parts, -1)[index], np.split(allocations, parts)[index])


def _row(family: FamilyTrial, name: str, outcomes: dict[str, Outcome], baseline: str) -> Row:
    """Each figure is a mean over the problems, and its interval is taken across them."""
    outcome, means = outcomes[name], family.by_problem
    revenue = means(outcome.revenue)
    found: dict[str, Any] = {
        "problem_hash": family.problem_hash,
        "problems": len(family.trials),
        "sales_only": family.sales_only,
        "baseline": baseline,
        "note": outcome.note or None,
    }

    def record(key: str, values: Array) -> None:
        found[key], found[f"{key}_ci95"] = mean_of(values)

    if "oracle" in outcomes:
        record("share_of_oracle", revenue / means(outcomes["oracle"].revenue))
    if baseline in outcomes and name != "ceiling":
        record("difference", revenue - means(outcomes[baseline].revenue))
    if name not in BOUNDS:
        expected = means(outcome.expected)
        found["expected_revenue"] = float(expected.mean())
        found["sees_future"] = sees_future(family.trials, outcome, outcomes.get(REFERENCE))
        if baseline in outcomes and baseline != "oracle":
            record("expected_difference", expected - means(outcomes[baseline].expected))
    if OPTIMUM in outcomes and name != "oracle":
        shares = (revenue if name == "ceiling" else expected) / means(outcomes[OPTIMUM].expected)
        if "ceiling" in outcomes:
            record("share_of_ceiling", shares)
            found["ceiling_kind"] = "optimum"
        if family.optimum_over_ceiling is not None and name != "ceiling":
            record("share_of_optimum", shares / family.optimum_over_ceiling)
    if outcome.training:
        found["method"], found["training_seed"], found["training_steps"] = outcome.training
    mean, ci95 = mean_of(revenue)
    std = float(outcome.revenue.std(ddof=1))
    return Row(family.name, name, family.episodes, mean, std, ci95, **found)
