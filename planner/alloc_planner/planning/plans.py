"""`plan`: what to allocate now, from a scenario, a history or many histories."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from alloc_agents.agent import forecaster_of
from alloc_env import InputError, load_scenario
from alloc_env.errors import recorded_notices
from alloc_env.files import input_files
from alloc_env.problem import with_options
from alloc_env.scenarios import Scenario
from alloc_planner.forecasting.per_series import on_each_series, refuse_executor
from alloc_planner.forecasting.terms import GivenTerms, as_service_level
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.history import History
from alloc_planner.planning.advice import Advice, AdviceBySeries
from alloc_planner.planning.episode_state import (
    Seen,
    calendar_of_scenario,
    needs_remaining,
    seen_as_typed,
)
from alloc_planner.planning.next_step import next_step
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress

if TYPE_CHECKING:
    from alloc_planner.forecasting.model_selection import Model


@overload
def plan(scenario: Scenario | History, *given: Any, **options: Any) -> Advice: ...
@overload
def plan(scenario: Mapping[str, History], *given: Any, **options: Any) -> AdviceBySeries: ...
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
    products: Any = None,
    service: float | str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Advice | AdviceBySeries:
    """Return what to allocate now, and the plan for the periods after.

    A history that was read with `time` and no `episode` gets a sheet for the next open day: one
    number for each product. Otherwise this is one step of the shrinking horizon.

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
        model: for a history, as in `fit`; by default "combined", or "auto" if it has no dates.
        context: for a history, as in `fit`.
        cost: what each allocated unit costs, sold or not: a number, one for each period, a share
            of the mean price as in "40%", or the column named in `read_history(cost=...)`. The aim
            is then profit, and only what pays is spent.
        products: a file or a DataFrame with a row for each series, and any of the columns `price`,
            `cost`, `salvage`, `pack` and `service`. The keywords fill what it leaves blank.
        service: in place of a cost, the chance of meeting a period's whole demand, as "95%".
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        Advice that prints as a table. Its fields, such as `allocate_now`, `plan` and `why`, are the
        keys of `to_json()`, and it has `to_frame`, `write_csv` and `write_report`. For a dict of
        histories, a dict of those with the same methods, whose `failures` has the reason for each
        series that is not in it.
    """
    given = GivenTerms(budget, prices, cost, integer, at_least, at_most, as_service_level(service))
    typed, executor = seen_as_typed(observed, allocated), Executor(jobs, scheduler)
    if not isinstance(scenario, History | Mapping):
        refuse_executor(executor)
        if budget is not None or prices is not None or model not in (None, "auto") or context:
            raise InputError("budget, prices, model and context are for a history, not a scenario")
        if products is not None or service is not None:
            raise InputError("--products and --service are for a history, not for --scenario")
        return _plan_scenario(scenario, given, typed, remaining)

    # A scenario is planned without the data extra, which these need.
    from alloc_planner.forecasting.aims import check_aims, with_products
    from alloc_planner.forecasting.forecaster import ModelChoice
    from alloc_planner.planning.from_history import PlanRequest

    with recorded_notices() as of_the_products:
        given = with_products(given, products, scenario)
    request = PlanRequest(given, ModelChoice(model, context), typed, remaining)
    check_aims(given, scenario, request.budget_flag)
    is_told_of_one_series = len(typed.demand) > 0 or not isinstance(remaining, str | None)
    if isinstance(scenario, Mapping) and is_told_of_one_series:
        raise InputError(
            "with many series, --remaining names a column, and --observed is not taken"
        )
    advice = on_each_series(request.advise, scenario, executor, progress)
    if isinstance(advice, BySeries):
        return AdviceBySeries(advice, of_the_products)
    return replace(advice, notices=[*advice.notices, *of_the_products])


def _plan_scenario(
    scenario: Scenario, given: GivenTerms, seen: Seen, remaining: float | str | None
) -> Advice:
    """Return the advice for a problem whose demand model, prices and budget are already known."""
    is_from_sales = seen.sold_out is not None
    problem = with_options(load_scenario(scenario), given.integer, is_from_sales)
    model = forecaster_of(problem)
    if isinstance(remaining, str):
        raise InputError(f"remaining must be a number, not {remaining!r:.40}")
    if problem.sales_only and seen.spent is None:
        raise InputError(
            "this scenario has sales only, so also give what was allocated (--allocated)"
        )
    if seen.spent is None and remaining is None:
        raise needs_remaining()
    terms = given.of_scenario(problem)
    with recorded_notices() as notices:
        left = replace(terms, budget=seen.remaining(terms.budget, remaining))
        advice = next_step(model, problem.description, left, seen, calendar_of_scenario(problem))
    sources = [Path(scenario).name] if isinstance(scenario, str | PathLike) else []
    return replace(advice, sources=sources, notices=notices, _inputs=input_files([scenario]))
