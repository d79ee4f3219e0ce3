"""`plan`: what to allocate now, from a scenario, a history or many histories."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.agent import forecaster_of
from alloc_agents.solver.rules import Rules, as_limits
from alloc_env import InputError, load_scenario
from alloc_env.demand.seasonal import Seasonal
from alloc_env.errors import counted, notice, recorded_notices
from alloc_env.problem import with_options
from alloc_env.scenarios import Scenario
from alloc_planner.forecasting.per_series import each_series, refuse_executor
from alloc_planner.forecasting.prices_and_costs import (
    compare_budget_with_forecast,
    cost_of,
    has_cost,
)
from alloc_planner.history.history import History
from alloc_planner.planning.advice import Advice, AdviceBySeries
from alloc_planner.planning.episode_state import (
    Labels,
    Seen,
    data_end,
    in_minutes,
    labels_of,
    seen_as_typed,
    seen_in,
    with_unfinished_as_past,
)
from alloc_planner.planning.next_step import next_step
from alloc_planner.planning.plan_values import ENDED
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress

if TYPE_CHECKING:
    from alloc_planner.forecasting.fitting import Fitting
    from alloc_planner.forecasting.model_selection import Model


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
    cost: ArrayLike | str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Any:
    """One step of the shrinking horizon: what to allocate now, and the plan for the periods after.

    Args:
        scenario: a problem, a built-in name or a scenario file. Or what `read_history` returns:
            that is fitted, and its next whole episode is planned, or the rest of the one that is
            under way if `remaining` or the history's stock tells what is left of it.
        observed: the demand so far, unless the history has it.
        remaining: the budget that is left, or a column whose last value that is; name the column
            in `read_history(last_of=...)` too. With `observed` this is needed, unless `allocated`
            tells it.
        integer: allocate whole units only.
        allocated: what the `observed` periods got. `observed` is then their sales.
        at_least: the least for a period: one number, or one for each of the whole episode.
        at_most: the most for a period, likewise.
        budget: for a history, as in `fit`. With `remaining` or `cost` it may be left out.
        prices: for a history, as in `fit`.
        model: for a history, as in `fit`; by default "seasonal", or "auto" if it has no dates.
        context: for a history, as in `fit`.
        cost: what each allocated unit costs, sold or not: a number, one for each period, a share
            of the mean price as in "40%", or the column named in `read_history(cost=...)`. The aim
            is then profit, and only what pays is spent.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        Advice that prints as a table. Its fields, such as `allocate_now`, `plan` and `why`, are the
        keys of `to_json()`, and it can `write_csv` and `write_report`. For a dict of histories, a
        dict of those with the same methods, whose `failures` has the reason for each series that
        is not in it.
    """
    request = _Request(
        seen_as_typed(observed, allocated), remaining, integer, at_least, at_most, cost
    )
    executor = Executor(jobs, scheduler)
    if not isinstance(scenario, Mapping):
        refuse_executor(executor)
    if not isinstance(scenario, History | Mapping):
        if budget is not None or prices is not None or model not in (None, "auto") or context:
            raise InputError("budget, prices, model and context are for a history, not a scenario")
        return request.from_scenario(scenario)

    from alloc_planner.forecasting.fitting import (
        Fitting,  # a scenario is planned without the extras
    )

    work = partial(request.from_history, Fitting(budget, prices, model, context, cost))
    if budget is None and remaining is None and not has_cost(cost, scenario):
        raise InputError(
            "give the episode's budget (--budget), what is left of it (--remaining), or what a "
            "unit costs (--cost)"
        )
    if isinstance(scenario, History):
        return work(scenario, progress)
    if len(request.typed.demand) or not isinstance(remaining, str | None):
        raise InputError(
            "with many series, --remaining names a column, and --observed is not taken"
        )
    with recorded_notices() as notices:
        found = each_series(work, scenario, executor, progress)
    return AdviceBySeries(found, [*getattr(scenario, "notices", []), *notices])


@dataclass(frozen=True)
class _Request:
    """The keywords of `plan` that do not bear on a fit."""

    typed: Seen
    remaining: float | str | None
    integer: bool
    at_least: ArrayLike | None
    at_most: ArrayLike | None
    cost: ArrayLike | str | None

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
            raise _needs_remaining()
        limits = as_limits(self.at_least, self.at_most, problem.horizon, problem.integer)
        rules = Rules(problem.integer, limits, cost_of(self.cost, problem.prices, None))
        periods = [str(period + 1) for period in range(problem.horizon)]
        labels = Labels(None, periods, np.zeros(problem.horizon, bool))
        if isinstance(problem.demand, Seasonal):
            labels = labels._replace(episode=problem.demand.date, closed=problem.demand.mean == 0)
        with recorded_notices() as notices:
            left = seen.remaining(problem.budget, self.remaining)
            advice = next_step(problem, seen, left, rules, labels)
        sources = [Path(scenario).name] if isinstance(scenario, str | PathLike) else []
        return replace(advice, sources=sources, notices=notices)

    def from_history(
        self, fitting: "Fitting", history: History, progress: Progress = no_progress
    ) -> Advice:
        if history.ended is not None:
            raise InputError(
                f"{ENDED} {history.ended.astype('M8[D]')}, far longer than ever before, so the "
                "series is taken to have ended and is not planned"
            )
        with recorded_notices() as notices:
            advice = self._advise(fitting, history, progress)
        every = list(dict.fromkeys([*history.notices, *notices]))
        return replace(advice, data_end=data_end(history), sources=history.sources, notices=every)

    def _advise(self, fitting: "Fitting", history: History, progress: Progress) -> Advice:
        has_budget, lists = fitting.budget is not None, (self.at_least, self.at_most)
        least, most = (None if each is None else history.per_period(each) for each in lists)
        limits = as_limits(least, most, len(history.periods), self.integer)
        planned = history
        if self._skips_unfinished(history, has_budget):
            planned = replace(history, unfinished=None, coming=history.following)
        seen, labels = seen_in(planned, self.typed), labels_of(planned)
        given = self._given_remaining(planned, len(seen.demand) > 0, has_budget)
        if has_budget and given is None and seen.spent is None:
            raise _needs_remaining(planned)
        fitted = fitting.coming(planned, progress)
        problem = fitted.problem
        if planned is not history:
            problem = fitted.updated(with_unfinished_as_past(history), refit=False).problem
        if given is None:
            compare_budget_with_forecast(fitting.budget, problem, labels.closed)
        left = np.inf
        if has_budget or given is not None:
            left = seen.remaining(problem.budget if has_budget else None, given)
        return next_step(problem, seen, left, Rules(self.integer, limits, fitted.cost), labels)

    def _skips_unfinished(self, history: History, has_budget: bool) -> bool:
        """Whether an episode is under way, and nothing says that its rest is to be planned."""
        so_far, following = history.unfinished, history.following
        if so_far is None or following is None:
            return False
        if self.remaining is not None or len(self.typed.demand):
            return False
        if so_far.stock is not None if has_budget else history.now_given:
            return False
        upcoming = "" if following.start is None else f", {following.label}"
        remedy = "--remaining"
        if not has_budget and history.now is not None:
            remedy = f"--now '{in_minutes(history.now)}'"
        notice(
            f"The data end inside {so_far.label}, and the plan is for the next whole "
            f"episode{upcoming}. To plan the rest of {so_far.label}, give {remedy}."
        )
        return True

    def _given_remaining(self, history: History, under_way: bool, has_budget: bool) -> float | None:
        column = self.remaining
        if not isinstance(column, str):
            return column
        if column not in history.last:
            raise InputError(
                f"to take remaining from {column!r}, name it in read_history's last_of"
            )
        if np.isnan(history.last[column]):
            if has_budget and not under_way:
                notice(f"{column!r} has no value yet in the episode, so --budget is planned.")
                return None
            raise InputError(
                f"the column {column!r} has no value in {labels_of(history).episode}, the episode "
                "to plan; add one, or give --remaining as a number"
            )
        if not under_way:
            notice(
                f"The episode has not begun, and the last value of {column!r} is all its budget."
            )
        return history.last[column]


def _needs_remaining(history: History | None = None) -> InputError:
    if history is None or history.unfinished is None:
        return InputError("with observed demand, also give the budget that is left (--remaining)")
    so_far = history.unfinished
    return InputError(
        f"{so_far.label} is under way, with {counted(len(so_far.demand), 'period')} over: give the "
        "budget that is left (--remaining), or every period's allocation (--stock)"
    )
