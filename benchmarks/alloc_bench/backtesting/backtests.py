"""`backtest`: fit on the earlier episodes, replay the later ones, and score every agent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents import Lookahead, Optimal, Probing, RollForward
from alloc_agents.solver.limits import Limits, as_limits, check_bounded
from alloc_bench.backtesting.calibration import calibration
from alloc_bench.backtesting.replay import PLANNERS, Replay, known_before
from alloc_bench.backtesting.results import (
    BacktestResults,
    SeriesBacktest,
    of_many_series,
    of_one_series,
)
from alloc_bench.backtesting.scoring import Record, oracle_allocations, paths_hash, with_scores
from alloc_bench.backtesting.spreadsheet_rules import follow_rule
from alloc_bench.backtesting.verdict import STATIC, compare_with_rules
from alloc_bench.evaluation.agent_loading import (
    RECENT,
    SPREADSHEET_RULES,
    Agents,
    AgentSpec,
    resolve,
)
from alloc_bench.evaluation.outliers import warn_of_outliers
from alloc_bench.evaluation.runner import refuse_if_never_applies
from alloc_bench.evaluation.trials import Outcome
from alloc_bench.forecasting.fitting import LEAST_EPISODES, Fitted, Fitting, as_history
from alloc_bench.forecasting.model_selection import Model
from alloc_bench.forecasting.per_series import each_series, refuse_executor
from alloc_bench.history.history import History
from alloc_bench.history.notices import grouped_notices
from alloc_bench.parallel.executor import Executor
from alloc_bench.parallel.tasks import Failure, Progress, attempt, caught, no_progress
from alloc_bench.report.backtest_values import Episode
from alloc_bench.report.rows import REFERENCE, Absence, Row
from alloc_bench.report.text import amount, money
from alloc_env import InputError
from alloc_env.checks import Array, count, numbers
from alloc_env.errors import counted, notice, recorded_notices
from alloc_env.problem import prior, with_options
from alloc_env.scenario_file import fingerprint

_NEARLY_ALL = 0.99
_NO_CEILING = "it needs paths drawn from the model"

Played = dict[str, Outcome | Failure]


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
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> BacktestResults:
    """What each agent would have earned on the later episodes, and whether we beat a spreadsheet.

    The model, its kind, the prices, the cost and the budget come from the episodes before those.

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
        agents: as in `compare`, "recent" or "recent-quantile". Those that the verdict needs play
            in any case.
        refit: fit the demand model again after so many episodes, on all so far.
        context: forecast each episode from its weekday and the level of those before it.
        using: and from these columns, as in `fit`.
        sales_only: an agent sees only its own sales in the replayed episodes, also for a refit.
        integer: allocate whole units only.
        at_least: the least for a period, for every agent and the oracle; a number or a list.
        at_most: the most for a period, likewise.
        jobs: spread many series over so many local processes.
        scheduler: or over the Dask cluster at this address.
        progress: is called with how much is done, and how much there is.

    Returns:
        `Results`, with a `verdict` whose text is the last note, and `write_allocations`. For a dict
        of histories, each series is a scenario, and the scenario "total" is their sum.
    """
    if not 0 < numbers("holdout", holdout, 0) < 1:
        raise InputError(f"holdout is a fraction between 0 and 1, not {holdout:g}")
    if budget is None and cost is None:
        raise InputError("give a budget, a cost, or both")
    rules = [RECENT] if cost is None else list(SPREADSHEET_RULES)
    usual = ["roll-forward"] * (cost is None) + [*rules, STATIC, "point-forecast", REFERENCE]
    test = _Backtest(
        Fitting(budget, prices, model, context, cost),
        holdout=holdout,
        shown=resolve(usual + ["sales-as-demand"] * bool(sales_only) if agents is None else agents),
        needed=resolve([*rules, STATIC, REFERENCE]),
        must_apply=agents is not None,
        refit=None if refit is None else count("refit", refit),
        sales_only=sales_only,
        integer=integer,
        at_least=at_least,
        at_most=at_most,
    )
    executor = Executor(jobs, scheduler)
    with recorded_notices() as notices:
        read = as_history(
            history, prices, cost, time=time, demand=demand, episode=episode, using=using
        )
        if isinstance(read, Mapping):
            results = of_many_series(each_series(test.run, read, executor, progress))
        else:
            refuse_executor(executor)
            results = of_one_series(read.name, test.run(read, progress, alone=True))
    return replace(results, notices=list(dict.fromkeys([*getattr(read, "notices", []), *notices])))


@dataclass(frozen=True)
class _Backtest:
    """The keywords of `backtest`, for any one history."""

    fitting: Fitting
    holdout: float
    shown: dict[str, AgentSpec]  # by the user's labels
    needed: dict[str, AgentSpec]  # for the verdict, by their own names
    must_apply: bool
    refit: int | None
    sales_only: bool
    integer: bool
    at_least: ArrayLike | None
    at_most: ArrayLike | None

    def run(
        self, history: History, progress: Progress = no_progress, alone: bool = False
    ) -> SeriesBacktest:
        """One series. Calibration is judged only for one that is `alone`."""
        replay, name = self.replay(history), history.name
        record = Record.of(replay)
        with grouped_notices():  # each refit may give its own
            shown, needed = self._play(replay, progress, alone)
        shown["oracle"] = needed["oracle"] = _outcome(oracle_allocations(replay, record))
        plans = {k: found.allocations for k, found in needed.items() if isinstance(found, Outcome)}
        built_in = {agent: record.score(allocations) for agent, allocations in plans.items()}
        comparison = compare_with_rules(built_in, int(record.observed.any(axis=1).sum()))

        blank, rows, outcomes, scores = _blank_row(replay), [], {}, {}
        for label, found in shown.items():
            if isinstance(found, Outcome):
                scores[label] = record.score(found.allocations)
                outcomes[label] = replace(found, revenue=scores[label].earned[0])
                row = _described(blank, label, found)
                rows.append(
                    with_scores(row, scores[label], built_in["oracle"], built_in.get(REFERENCE))
                )
        failed = {k: found for k, found in (needed | shown).items() if isinstance(found, Failure)}
        left_out = [Absence(name, k, why.reason) for k, why in failed.items() if why.not_applicable]
        return SeriesBacktest(
            rows=rows,
            left_out=left_out + [Absence(name, "ceiling", _NO_CEILING)] * alone,
            failures=[
                Absence(name, k, f.reason) for k, f in failed.items() if not f.not_applicable
            ],
            record=record,
            outcomes=outcomes,
            scores=scores,
            built_in=built_in,
            comparison=comparison,
            typical=comparison
            and _typical(replay, record, plans[REFERENCE], plans[comparison.rule]),
            own_names=[k for k in outcomes if k == "oracle" or self.shown[k].identity == k],
            kind=history.kind,
            model=replay.problem.description.partition(",")[0],
            sources=history.sources,
            description=_description(replay.fitted),
            notes=_notes(replay, record, self.refit),
            unspent=_unspent(replay, record, plans),
            cause_of_tie=_cause_of_tie(replay, record, plans["oracle"]),
            calibration=calibration(replay) if alone else None,
        )

    def replay(self, history: History) -> Replay:
        episodes, periods = history.demand.shape
        split = min(int(episodes * (1 - self.holdout) + 1e-9), episodes - 1)
        if split < LEAST_EPISODES:
            raise InputError(
                f"of {counted(episodes, 'whole episode')}, the holdout leaves {split}, "
                f"but fitting needs {LEAST_EPISODES}"
            )
        limits = as_limits(self.at_least, self.at_most, periods, self.integer)
        fitted = self._fit(known_before(history, split))
        replay = Replay(fitted, history, split, self.refit or episodes, limits)
        if limits is not None:
            least = np.atleast_2d((replay.limits_of(replay.later) or limits).least)
            Limits(least[least.sum(axis=1).argmax()], limits.most).check_within(
                fitted.problem.budget
            )
        if fitted.cost is not None and not fitted.has_budget:
            check_bounded(fitted.problem.prices, fitted.cost, limits)
        if not fitted.by_episode:  # or else this model is only the first episode's
            hidden = (replay.sold_out | replay.closed | replay.interpolated)[replay.later]
            shown = (history.demand * ~replay.interpolated)[replay.later]
            warn_of_outliers(fitted.problem, shown, hidden if hidden.any() else None)
        return replay

    def _fit(self, earlier: History) -> Fitted:
        """With the default model, unless an agent that is named cannot use it."""
        fitted = self._fit_with(self.fitting, earlier)
        if self.fitting.model is None and hasattr(fitted.problem.demand, "stack"):
            for label, spec in self.shown.items():
                if _needs_another_model(spec, fitted):
                    notice(f"{label} cannot use the seasonal model, so --model auto is used.")
                    return self._fit_with(replace(self.fitting, model="auto"), earlier)
        return fitted

    def _fit_with(self, fitting: Fitting, earlier: History) -> Fitted:
        fitted = fitting.fit(earlier, no_progress)
        return fitted._replace(problem=with_options(fitted.problem, self.integer, self.sales_only))

    def _play(self, replay: Replay, progress: Progress, alone: bool) -> tuple[Played, Played]:
        """The agents that are shown, and those that the verdict needs. None plays twice."""
        specs = {_key(spec): spec for spec in [*self.shown.values(), *self.needed.values()]}
        agents = sum(spec.identity not in SPREADSHEET_RULES for spec in specs.values())
        done, total = 0, agents * (replay.later.stop - replay.split)

        def tell(episodes: int) -> None:
            nonlocal done
            done += episodes
            progress(done, total)

        def play(spec: AgentSpec) -> Outcome:
            if spec.identity in SPREADSHEET_RULES:
                return _outcome(follow_rule(str(spec.identity), replay))
            return replay.play(spec, tell)

        found: dict[object, Outcome | Failure] = {}
        for label, spec in [*self.shown.items(), *self.needed.items()]:
            if _key(spec) not in found:
                # One of many series is within an attempt already, and each takes milliseconds.
                found[_key(spec)] = (attempt if alone else caught)(partial(play, spec))
                if self.must_apply:
                    refuse_if_never_applies(label, [found[_key(spec)]])
        shown = {label: found[_key(spec)] for label, spec in self.shown.items()}
        return shown, {name: found[_key(spec)] for name, spec in self.needed.items()}


def _key(spec: AgentSpec) -> object:
    return spec.identity or id(spec)


def _needs_another_model(spec: AgentSpec, fitted: Fitted) -> bool:
    if spec.identity in SPREADSHEET_RULES or spec.build in (*PLANNERS, RollForward):
        return False
    if spec.build in (Lookahead, Optimal, Probing):  # each would tune itself for every episode
        return True
    return isinstance(caught(partial(spec.build, fitted.problem)), Failure)


def _outcome(allocations: Array) -> Outcome:
    """Before it is scored."""
    return Outcome(np.empty(0), allocations)


def _blank_row(replay: Replay) -> Row:
    cost = replay.fitted.cost
    return Row(
        *(replay.history.name, "", 0, 0.0, None, None),
        problem_hash=fingerprint(replay.problem),
        paths_hash=paths_hash(replay),
        sales_only=replay.problem.sales_only,
        cost=None if cost is None else float(cost.mean()),
    )


def _described(row: Row, label: str, outcome: Outcome) -> Row:
    method, seed, steps = outcome.training or (None, None, None)
    row = replace(row, method=method, training_seed=seed, training_steps=steps)
    return replace(row, agent=label, note=outcome.note or None)


def _typical(replay: Replay, record: Record, advice: Array, spreadsheet: Array) -> Episode | None:
    """The episode with the median gain, of those that were mostly observed."""
    observed = record.observed.sum(axis=1)
    (candidates,) = np.nonzero(observed > observed.max() / 2)
    if not len(candidates):
        return None
    gains = (record.score(advice).earned - record.score(spreadsheet).earned)[0, candidates]
    row = candidates[np.argsort(gains, kind="stable")[len(gains) // 2]]
    batch = next(batch for batch in replay.batches if batch.rows.stop > replay.split + row)
    marginals, shape = prior(batch.trial.problem), (1, len(record.periods))
    forecast = np.vstack([marginals.isf(np.full(shape, q)) for q in (0.9, 0.5, 0.1)])
    return Episode(
        record.episodes[row],
        record.periods,
        forecast * ~record.closed[row],
        np.where(record.observed[row], record.demand[row], np.nan),
        record.censored[row],
        advice[row],
        spreadsheet[row],
    )


def _description(fitted: Fitted) -> str:
    text = f"Model: {fitted.problem.description}."
    if fitted.has_budget:
        text += f" Budget: {amount(fitted.problem.budget)}."
    if fitted.cost is not None:
        ends = dict.fromkeys(money(cost) for cost in (fitted.cost.min(), fitted.cost.max()))
        text += f" Cost: {' to '.join(ends)} a unit."
    return text


def _notes(replay: Replay, record: Record, refit: int | None) -> list[str]:
    """Each is worded alike for every series, so that many series give it once."""
    notes = []
    if refit is not None and refit < len(record.episodes):
        notes.append(f"The model was refitted after every {refit:,} of the replayed episodes.")
    elif refit is not None:
        notes.append(f"The replay was too short for a refit after {counted(refit, 'episode')}.")
    if replay.limits is not None:
        notes.append("The limits on each period bound every agent, and the oracle.")
    notes.append("Intervals allow for dependence between consecutive episodes.")
    if record.closed.any():
        notes.append("Closed periods got no stock.")
    if replay.interpolated[replay.later].any():
        notes.append("Interpolated periods are scored as filled in, but no agent was shown them.")
    if record.censored.any():
        notes.append(
            "Where the history sold out, its sales stand in for demand. So earnings and lost sales "
            "are lower bounds, and calibration cannot be judged. The verdict also scores those "
            "periods with demand for every unit, and gives the range."
        )
    if record.unobserved.any():
        notes.append(
            "A period that was out of stock and sold nothing is not scored. Each period is "
            "averaged over the episodes in which it was observed."
        )
    return notes


def _unspent(replay: Replay, record: Record, plans: dict[str, Array]) -> float:
    """What the upper limits, or else our advice with a cost, leave of a mean episode's budget."""
    budget = replay.problem.budget
    plan = plans.get("oracle" if record.cost is None else REFERENCE)
    if plan is None or not replay.fitted.has_budget:
        return 0.0
    left = budget - plan.sum(axis=1).mean()
    return float(left) if left > 1e-9 * budget else 0.0


def _cause_of_tie(replay: Replay, record: Record, best: Array) -> str:
    """Why nothing would be left to win, if the agents tie."""
    margins = record.prices - (0 if record.cost is None else record.cost)
    demand = record.demand * (margins > 0)
    if record.cost is not None and (margins <= 0).all():
        return "no price exceeds the cost, so"
    if not demand.any():
        return "there was so little demand"
    every = replay.history.demand
    lags = [lag for lag in (1, 7) if lag <= replay.split]
    changes = [np.abs(every[replay.later] - every[replay.split - lag : -lag]).sum() for lag in lags]
    if min(changes) <= (1 - _NEARLY_ALL) * record.demand.sum():
        return "demand is so predictable"
    if replay.fitted.has_budget and np.minimum(best, demand).sum() >= _NEARLY_ALL * demand.sum():
        return "the budget is so loose"
    if replay.limits is not None:
        return "the budget and the limits leave so little choice"
    return "the budget is so tight" if replay.fitted.has_budget else "the cost is so low"
