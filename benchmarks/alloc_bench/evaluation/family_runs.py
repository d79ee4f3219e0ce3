"""`compare --family`: play agents on each of a family's fixed problems.

Revenue varies by 15 to 40% from path to path, so an agent's mean over a known optimum would be
noisy. Each agent is paired instead with the optimal policy that sees demand, on the same paths.
That policy is the ceiling with sales only or in whole units.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from alloc_bench.evaluation.agent_loading import AgentSpec, resolve
from alloc_bench.evaluation.runner import Job
from alloc_bench.evaluation.trials import (
    OPTIMUM,
    Outcome,
    Trial,
    joined_remarks,
    play,
    play_optimum,
    play_oracle,
)
from alloc_bench.evaluation.yardsticks import Yardstick, shipped_outcome
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import MAX_EPISODES, Array, count
from alloc_env.ranges import HORIZON
from alloc_env.splits import fixed_optima, fixed_problems
from alloc_env.tasks import FamilyTask

DEFAULT_FAMILY_EPISODES = 200  # on each problem
OPTIMA_RATIO = "(optima)"  # the label of the job of `_ratio_of_optima`


@dataclass(frozen=True)
class FamilyTrial:
    """A trial on each problem of a split. An outcome holds their episodes one after another."""

    task: FamilyTask
    episodes: int = DEFAULT_FAMILY_EPISODES  # on each problem
    seed: int = 0

    @property
    def name(self) -> str:
        """The name of its rows' scenario, as "presale/test" or "presale/test (horizon 40)"."""
        task = self.task
        return task.name if task.is_protocol else f"{task.name} ({task.changes})"

    @cached_property
    def trials(self) -> list[Trial]:
        """A trial for each problem. Each has a seed of its own, so that their noise averages."""
        problems = fixed_problems(self.task)
        count("episodes on each problem", self.episodes, most=MAX_EPISODES // len(problems))
        return [
            Trial(problem, problem, self.episodes, seed=self.seed * len(problems) + index)
            for index, problem in enumerate(problems)
        ]

    @cached_property
    def problem_hash(self) -> str:
        """One hash of all the problems."""
        hashes = "".join(trial.problem_hash for trial in self.trials)
        return hashlib.sha256(hashes.encode()).hexdigest()[:16]

    @property
    def ceiling_is_optimum(self) -> bool:
        """Whether agents may do all that the optimal policy does: see demand, and split units."""
        return not (self.task.sales_only or self.task.integer)

    @property
    def _has_optima(self) -> bool:
        """Whether each problem's optimum is known, which no horizon or range changes."""
        return fixed_optima(replace(self.task, horizon=HORIZON, ranges=None)) is not None

    def default_agents(self) -> list[str]:
        """Return the built-in agents that apply and need no slow tuning on each problem."""
        from_sales = ["sales-as-demand", "probing"] if self.task.sales_only else []
        optimal = ["optimal"] if self.ceiling_is_optimum else []
        return ["roll-forward", "static", "point-forecast", REFERENCE, *from_sales, *optimal]

    def optimal_agents(self, specs: dict[str, AgentSpec]) -> list[str]:
        """Return the labels of the agents that are the very policy which all are paired with."""
        if not self.ceiling_is_optimum:
            return []
        return [label for label, spec in specs.items() if spec.identity == "optimal"]

    def jobs(self, specs: dict[str, AgentSpec], ceiling: bool) -> dict[str, Job]:
        """Return a job for each of the `specs`, and for all that their rows are set against.

        A job plays all the problems, so that a cluster does not start a process for each.
        """

        def job(function: Callable[[FamilyTrial], Outcome], identity: str | None) -> Job:
            file_name = identity and self.trials[0].file_name(f"{identity} on {self.problem_hash}")
            return Job(partial(function, self), file_name)

        optimal = self.optimal_agents(specs)
        jobs = {
            label: job(partial(_play_agent, spec=spec), spec.identity)
            for label, spec in specs.items()
            if label not in optimal
        }
        if REFERENCE not in specs:
            sales_only = self.task.sales_only
            reference = Yardstick.REFERENCE_WITH_SALES_ONLY if sales_only else Yardstick.REFERENCE
            jobs[REFERENCE] = job(partial(_yardstick, reference), f"({REFERENCE})")
        jobs["oracle"] = job(_play_oracle, "oracle")
        if optimal:
            jobs[OPTIMUM] = job(partial(play_yardstick, Yardstick.OPTIMUM), "optimal")
        elif ceiling or self._has_optima:
            jobs[OPTIMUM] = job(partial(_yardstick, Yardstick.OPTIMUM), OPTIMUM)
        if self.task.sales_only and self._has_optima:
            jobs[OPTIMA_RATIO] = job(_ratio_of_optima, OPTIMA_RATIO)
        return jobs

    def by_problem(self, values: Array) -> Array:
        """Return a value for each episode as (problems, episodes)."""
        return values.reshape(len(self.trials), -1)


def _yardstick(yardstick: Yardstick, family: FamilyTrial) -> Outcome:
    """Return the revenue of a policy that has no row of its own: as shipped, or else as played."""
    shipped = shipped_outcome(yardstick, family.task, family.trials)
    return shipped or _remembered(yardstick, family, family.problem_hash)


@lru_cache(maxsize=4)
def _remembered(yardstick: Yardstick, family: FamilyTrial, problem_hash: str) -> Outcome:
    """Return `play_yardstick`, at once if it was lately asked for the same problems and paths.

    An agent that is scored again and again during training meets the same yardsticks each time.
    """
    return play_yardstick(yardstick, family)


def play_yardstick(yardstick: Yardstick, family: FamilyTrial) -> Outcome:
    """Return the outcome of the shrinking horizon, or of the optimum, on all the problems.

    The optimum sees demand and splits units, whatever the family's options are.
    """
    if yardstick is not Yardstick.OPTIMUM:
        return _play_agent(family, resolve(REFERENCE)[REFERENCE])
    relaxed = [
        replace(trial, problem=replace(trial.problem, integer=False, sales_only=False))
        for trial in family.trials
    ]
    return _one_after_another([play_optimum(trial) for trial in relaxed])


def _play_agent(family: FamilyTrial, spec: AgentSpec) -> Outcome:
    """Return an agent's outcome on all the problems, with its remark if each gave the same."""
    outcomes = [play(trial, replace(spec, remark="")) for trial in family.trials]
    remarks = {outcome.note for outcome in outcomes}
    common_remark = remarks.pop() if len(remarks) == 1 else ""
    return replace(_one_after_another(outcomes), note=joined_remarks(spec.remark, common_remark))


def _play_oracle(family: FamilyTrial) -> Outcome:
    """Return the oracle's outcome on all the problems."""
    return _one_after_another([play_oracle(trial) for trial in family.trials])


def _ratio_of_optima(family: FamilyTrial) -> Outcome:
    """Return an outcome whose `expected` is each problem's optimum over that with demand seen.

    For a user's own family this takes minutes, and as a job it can be kept.
    """
    own, seen = fixed_optima(family.task), fixed_optima(replace(family.task, sales_only=False))
    assert own is not None
    assert seen is not None
    return Outcome(revenue=np.empty(0), allocations=np.empty(0), expected=own / seen)


def _one_after_another(outcomes: list[Outcome]) -> Outcome:
    """Return one outcome with the episodes of all, and with what the first says of its agent."""
    return replace(
        outcomes[0],
        revenue=np.concatenate([outcome.revenue for outcome in outcomes]),
        allocations=np.concatenate([outcome.allocations for outcome in outcomes]),
        expected=np.concatenate([outcome.expected for outcome in outcomes]),
    )
