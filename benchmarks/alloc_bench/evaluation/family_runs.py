"""`compare --family`: play agents on each of a family's fixed problems.

Revenue varies by 15 to 40% from path to path, so an agent's mean over a known optimum would be
noisy. Each agent is paired instead with the optimal policy that sees demand, on the same paths.
That policy is the ceiling with sales only or in whole units.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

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
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import MAX_EPISODES, Array, count
from alloc_env.ranges import HORIZON
from alloc_env.splits import fixed_optima, fixed_problems
from alloc_env.tasks import FamilyTask

DEFAULT_FAMILY_EPISODES = 200  # on each problem
OPTIMA_RATIO = "(optima)"  # the label of the job of `_ratio_of_optima`
OPTIMAL_PLAY = Path(__file__).parent / "optimal_play"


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
        jobs[REFERENCE] = job(partial(_remembered, _play_reference, self.problem_hash), REFERENCE)
        jobs["oracle"] = job(_play_oracle, "oracle")
        if optimal:
            jobs[OPTIMUM] = job(play_optimum_with_demand_seen, "optimal")
        elif ceiling or self._has_optima:
            jobs[OPTIMUM] = job(partial(_remembered, _optimal_revenue, self.problem_hash), OPTIMUM)
        if self.task.sales_only and self._has_optima:
            jobs[OPTIMA_RATIO] = job(_ratio_of_optima, OPTIMA_RATIO)
        return jobs

    def by_problem(self, values: Array) -> Array:
        """Return a value for each episode as (problems, episodes)."""
        return values.reshape(len(self.trials), -1)

    def first_paths(self) -> Array:
        """Return the (problems, T) demand of each problem's first episode."""
        return np.vstack([next(trial.blocks(1)) for trial in self.trials])


@lru_cache(maxsize=4)
def _remembered(
    function: Callable[[FamilyTrial], Outcome], problem_hash: str, family: FamilyTrial
) -> Outcome:
    """Return `function(family)`, at once if it was lately asked for the same problems and paths.

    An agent that is scored again and again during training meets the same yardsticks each time.
    """
    return function(family)


def _play_agent(family: FamilyTrial, spec: AgentSpec) -> Outcome:
    """Return an agent's outcome on all the problems, with its remark if each gave the same."""
    outcomes = [play(trial, replace(spec, remark="")) for trial in family.trials]
    remarks = {outcome.note for outcome in outcomes}
    common_remark = remarks.pop() if len(remarks) == 1 else ""
    return replace(_one_after_another(outcomes), note=joined_remarks(spec.remark, common_remark))


def _play_reference(family: FamilyTrial) -> Outcome:
    """Return the shrinking horizon's outcome on all the problems."""
    return _play_agent(family, resolve(REFERENCE)[REFERENCE])


def _play_oracle(family: FamilyTrial) -> Outcome:
    """Return the oracle's outcome on all the problems."""
    return _one_after_another([play_oracle(trial) for trial in family.trials])


def play_optimum_with_demand_seen(family: FamilyTrial) -> Outcome:
    """Solve each problem with demand seen and units that split, and return the policy's outcome."""
    relaxed = [
        replace(trial, problem=replace(trial.problem, integer=False, sales_only=False))
        for trial in family.trials
    ]
    return _one_after_another([play_optimum(trial) for trial in relaxed])


def _optimal_revenue(family: FamilyTrial) -> Outcome:
    """Return an outcome whose `expected` is that of `play_optimum_with_demand_seen`.

    Solving takes far longer than playing an agent, so for the protocol's paths this is shipped.
    """
    expected = _shipped_optimal_revenue(family)
    if expected is None:
        return play_optimum_with_demand_seen(family)
    return Outcome(revenue=np.empty(0), allocations=np.empty(0), expected=expected)


def _shipped_optimal_revenue(family: FamilyTrial) -> Array | None:
    """Return the optimal policy's expected revenue in each episode, or None if it is not shipped.

    The paths are checked, since another version of NumPy may draw others from the same seed.
    """
    task = family.task
    if not task.is_protocol or task.integer or family.episodes > DEFAULT_FAMILY_EPISODES:
        return None
    problems = len(family.trials)
    with np.load(optimal_play_file(task)) as shipped:
        if not np.allclose(shipped["first_paths"][:problems], family.first_paths(), rtol=1e-6):
            return None
        return shipped["expected"][:problems, : family.episodes].astype(np.float64).ravel()


def optimal_play_file(task: FamilyTask) -> Path:
    """Return the shipped file of a split, which `benchmarks/make/optimal_play.py` writes."""
    return OPTIMAL_PLAY / f"{task.family}-{task.split}.npz"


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
