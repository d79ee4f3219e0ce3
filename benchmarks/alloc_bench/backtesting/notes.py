"""The sentences under a backtest's table: its terms, and what a reader must allow for."""

import numpy as np

from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.scoring import Record
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import Array
from alloc_env.errors import counted
from alloc_planner.forecasting.fitting import Fitted
from alloc_support.text import amount, money

_NEARLY_ALL = 0.99


def describe(fitted: Fitted) -> str:
    text = f"Model: {fitted.problem.description}."
    if fitted.has_budget:
        text += f" Budget: {amount(fitted.problem.budget)}."
    if fitted.cost is not None:
        ends = dict.fromkeys(money(cost) for cost in (fitted.cost.min(), fitted.cost.max()))
        text += f" Cost: {' to '.join(ends)} a unit."
    return text


def notes_on(replay: Replay, record: Record) -> list[str]:
    """Each is worded alike for every series, so that many series give it once."""
    notes, refit = [], replay.refit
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


def unspent_by(replay: Replay, record: Record, plans: dict[str, Array]) -> float:
    """What the upper limits, or else our advice with a cost, leave of a mean episode's budget."""
    budget = replay.problem.budget
    plan = plans.get("oracle" if record.cost is None else REFERENCE)
    if plan is None or not replay.fitted.has_budget:
        return 0.0
    left = budget - plan.sum(axis=1).mean()
    return float(left) if left > 1e-9 * budget else 0.0


def unspent_note(unspent: float, has_cost: bool) -> list[str]:
    if not unspent:
        return []
    cause = "Our advice left" if has_cost else "The upper limits leave"
    return [f"{cause} {amount(unspent)} of the budget unspent in a mean episode."]


def cause_of_tie(replay: Replay, record: Record, best: Array) -> str:
    """Why nothing would be left to win, if the agents tie."""
    margins = record.prices - (0 if record.cost is None else record.cost)
    demand = record.demand * (margins > 0)
    if record.cost is not None and (margins <= 0).all():
        return "the cost, which no price exceeds, is so high"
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
