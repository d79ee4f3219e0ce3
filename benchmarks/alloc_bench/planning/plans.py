"""`plan`: what to allocate now, from a scenario, a history or many histories."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.agent import forecaster_of
from alloc_agents.solver.limits import as_limits
from alloc_bench.forecasting.per_series import each_series, refuse_executor
from alloc_bench.history.history import History
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Progress, no_progress
from alloc_bench.planning.advice import Advice, AdviceBySeries
from alloc_bench.planning.episode_state import Labels, Seen, labels_of, seen_as_typed, seen_in
from alloc_bench.planning.next_step import next_step
from alloc_env import InputError, load_scenario
from alloc_env.errors import counted, notice
from alloc_env.problem import with_options
from alloc_env.scenarios import Scenario

if TYPE_CHECKING:
    from alloc_bench.forecasting.fitting import Fitting
    from alloc_bench.forecasting.model_selection import Model


def plan(
    scenario: Scenario | History | Mapping[str, History],
    observed: ArrayLike = (),
    remaining: float | str | None = None,
    *,
    integer: bool = False,
    allocated: ArrayLike | None = None,
    at_least: ArrayLike | None = None,
    at_most: ArrayLike | None = None,
    budget: float | str | None = None,
    prices: ArrayLike | str | None = None,
    model: "Model | None" = None,
    context: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Any:
    """One step of the shrinking horizon: what to allocate now, and the plan for the periods after.

    Args:
        scenario: a problem, a built-in name or a scenario file. Or what `read_history` returns:
            that is fitted, and its unfinished episode is planned, or else its next.
        observed: the demand so far, unless the history has it.
        remaining: the budget that is left, or a column whose last value that is; name the column
            in `read_history(last_of=...)` too. Once an episode is under way this is needed,
            unless `allocated` or the history's stock tells it.
        integer: allocate whole units only.
        allocated: what the `observed` periods got. `observed` is then their sales.
        at_least: the least for a period: one number, or one for each of the whole episode.
        at_most: the most for a period, likewise.
        budget: for a history, as in `fit`. With `remaining` it may be left out.
        prices: for a history, as in `fit`.
        model: for a history, as in `fit`.
        context: for a history, as in `fit`.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        Advice that prints as a table. Its fields, such as `allocate_now`, `plan` and `why`, are the
        keys of `to_json()`, and it can `write_csv` and `write_report`. For a dict of histories, a
        dict of those with the same methods, whose `failures` has the reason for each series that
        is not in it.
    """
    request = _Request(seen_as_typed(observed, allocated), remaining, integer, at_least, at_most)
    executor = Executor(jobs, scheduler)
    if not isinstance(scenario, Mapping):
        refuse_executor(executor)
    if not isinstance(scenario, History | Mapping):
        if budget is not None or prices is not None or model not in (None, "auto") or context:
            raise InputError("budget, prices, model and context are for a history, not a scenario")
        return request.from_scenario(scenario)

    from alloc_bench.forecasting.fitting import Fitting  # a scenario is planned without the extras

    if budget is None and remaining is None:
        raise InputError("give the episode's budget (--budget), or what is left (--remaining)")
    # Without a budget, one is needed only to try the kinds of model on past episodes.
    fitting = Fitting("100%" if budget is None else budget, prices, model, context)
    work = partial(request.from_history, fitting, budget is not None)
    if isinstance(scenario, History):
        return work(scenario, progress)
    if len(request.typed.demand) or not isinstance(remaining, str | None):
        raise InputError(
            "with many series, --remaining names a column, and --observed is not taken"
        )
    found = each_series(work, scenario, executor, progress)
    return AdviceBySeries(found, found.failures)


@dataclass(frozen=True)
class _Request:
    """The keywords of `plan` that do not bear on a fit."""

    typed: Seen
    remaining: float | str | None
    integer: bool
    at_least: ArrayLike | None
    at_most: ArrayLike | None

    def from_scenario(self, scenario: Scenario) -> Advice:
        seen, from_sales = self.typed, self.typed.sold_out is not None
        problem = with_options(load_scenario(scenario), self.integer, from_sales)
        forecaster_of(problem)
        if isinstance(self.remaining, str):
            raise InputError(f"remaining must be a number, not {self.remaining!r:.40}")
        if problem.sales_only and seen.spent is None:
            raise InputError(
                "this scenario has sales only, so also give what was allocated (--allocated)"
            )
        if seen.spent is None and self.remaining is None:
            raise InputError(
                "with observed demand, also give the budget that is left (--remaining)"
            )
        limits = as_limits(self.at_least, self.at_most, problem.horizon, problem.integer)
        labels = Labels(None, [str(period + 1) for period in range(problem.horizon)])
        return next_step(
            problem, seen, seen.remaining(problem.budget, self.remaining), limits, labels
        )

    def from_history(
        self,
        fitting: "Fitting",
        has_budget: bool,
        history: History,
        progress: Progress = no_progress,
    ) -> Advice:
        seen, labels = seen_in(history, self.typed), labels_of(history)
        given = self._given_remaining(history, under_way=len(seen.demand) > 0)
        if given is None and seen.spent is None:
            raise InputError(
                f"{labels.episode} is under way, with {counted(len(seen.demand), 'period')} over: "
                "give the budget that is left (--remaining), or each period's allocation (--stock)"
            )
        if given is None and not has_budget:
            raise InputError(f"the column {self.remaining!r} is empty, and there is no --budget")
        limits = as_limits(self.at_least, self.at_most, len(history.periods), self.integer)
        problem = fitting.coming_problem(history, progress)
        left = seen.remaining(problem.budget if has_budget else None, given)
        return next_step(with_options(problem, self.integer), seen, left, limits, labels)

    def _given_remaining(self, history: History, under_way: bool) -> float | None:
        column = self.remaining
        if not isinstance(column, str):
            return column
        if column not in history.last:
            raise InputError(
                f"to take remaining from {column!r}, name it in read_history's last_of"
            )
        if np.isnan(history.last[column]):
            return None
        if not under_way:
            notice(
                f"The episode has not begun, and the last value of {column!r} is all its budget."
            )
        return history.last[column]
