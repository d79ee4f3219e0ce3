"""`backtest`: fit on the earlier episodes, replay the later ones, and score every agent."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from alloc_bench.backtesting.contestants import Contestants, daily_contestants, episode_contestants
from alloc_bench.backtesting.request import BacktestRequest
from alloc_bench.backtesting.results import BacktestResults, of_one_series
from alloc_bench.backtesting.totals import of_many_series
from alloc_bench.backtesting.window import Window, without_the_newest
from alloc_bench.evaluation.agent_loading import Agents
from alloc_env import InputError
from alloc_env.checks import count, numbers
from alloc_env.errors import recorded_notices
from alloc_env.problem import check_flag
from alloc_planner.forecasting.aims import check_aims, with_products
from alloc_planner.forecasting.fitting import as_history
from alloc_planner.forecasting.forecaster import ModelChoice
from alloc_planner.forecasting.model_selection import Model
from alloc_planner.forecasting.per_series import all_series, on_each_series
from alloc_planner.forecasting.terms import GivenTerms, as_service_level
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.history import History
from alloc_support.parallel.executor import Executor
from alloc_support.parallel.tasks import Progress, no_progress


def backtest(
    history: Any,
    *,
    budget: float | str | None = None,
    cost: ArrayLike | str | None = None,
    prices: ArrayLike | str | None = None,
    model: Model | None = None,
    time: str | Sequence[str] | None = None,
    demand: str | None = None,
    episode: Literal["day", "week", "month", "year"] | None = None,
    holdout: float = 0.25,
    agents: Agents | None = None,
    refit: int | None = None,
    context: bool = False,
    using: str | Sequence[str] | None = None,
    sales_only: bool = False,
    integer: bool = False,
    at_least: ArrayLike | None = None,
    at_most: ArrayLike | None = None,
    products: Any = None,
    service: float | str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> BacktestResults:
    """Return what each agent would have earned on the later episodes, against spreadsheet rules.

    The model, its kind, the prices, the cost and the budget come from the episodes before those. A
    daily history replays one window of dates for all its products, at the prices of each day.

    Args:
        history: as in `fit`.
        budget: as in `fit`. With a cost, none is needed.
        cost: as in `plan`. The score is then profit.
        prices: as in `fit`.
        model: as in `plan`. The default is "auto" if an agent cannot use the seasonal model.
        time: as in `fit`.
        demand: as in `fit`.
        episode: as in `fit`.
        holdout: the share of the episodes to replay.
        agents: as in `compare`, or "recent", "recent-quantile", "recent-trend" or "actual". Those
            that the verdict needs play in any case.
        refit: fit the demand model again after so many episodes, on all so far.
        context: forecast each episode from its weekday and the level of those before it.
        using: and from these columns, as in `fit`.
        sales_only: an agent sees only its own sales in the replayed episodes, also for a refit.
        integer: allocate whole units only.
        at_least: the least for a period, for every agent and the oracle; a number or a list.
        at_most: the most for a period, likewise.
        products: as in `plan`.
        service: as in `plan`. With no cost, agents are ranked by their waste and shortfalls.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        `Results`, with a `verdict` whose text is the last note, and `write_allocations`. For a dict
        of histories, each series is a scenario, and the scenario "total" is their sum.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    integer, sales_only = check_flag("integer", integer), check_flag("sales_only", sales_only)
    given = GivenTerms(budget, prices, cost, integer, at_least, at_most, as_service_level(service))
    choice, executor = ModelChoice(model, context), Executor(jobs, scheduler)
    with recorded_notices() as notices:
        read = as_history(history, given, time=time, demand=demand, episode=episode, using=using)
        given = with_products(given, products, read)
        check_aims(given, read, budget_flag=None if budget is None else "--budget")
        request = BacktestRequest(
            given=given,
            choice=choice,
            contestants=_contestants(agents, given, all_series(read), sales_only),
            window=Window.of(all_series(read), holdout),
            refit=None if refit is None else count("refit", refit),
            sales_only=sales_only,
        )
        work = request.run_among_many if isinstance(read, Mapping) else request.run_alone
        found = on_each_series(work, without_the_newest(read, choice), executor, progress)
    results: BacktestResults
    if isinstance(found, BySeries):
        results, earlier = of_many_series(found, request.contestants), found.notices
    else:
        results, earlier = of_one_series(found, request.contestants), all_series(read)[0].notices
    return replace(
        results,
        notices=list(dict.fromkeys([*earlier, *notices])),
        _inputs=(*results._inputs, *(() if given.products is None else given.products.files)),
    )


def _contestants(
    agents: Agents | None, given: GivenTerms, histories: list[History], sales_only: bool
) -> Contestants:
    """Return the agents that play on these histories: the user's, or else the usual ones."""
    if all(history.is_daily for history in histories):
        return daily_contestants(
            agents, has_stock=all(each.stock is not None for each in histories)
        )
    has_aim = given.products is not None or any(map(given.has_aim, histories))
    return episode_contestants(agents, has_aim, sales_only)
