"""The sentences under a backtest's table: its terms, and what a reader must allow for."""

import numpy as np

from alloc_agents.solver.rules import Rules
from alloc_bench.backtesting.replay import Replay
from alloc_bench.backtesting.scoring import Scorer
from alloc_bench.report.rows import REFERENCE
from alloc_env.checks import Array
from alloc_env.errors import counted
from alloc_planner.forecasting.terms import PriceSource
from alloc_support.text import amount, money

_NEARLY_ALL = 0.99


def describe_terms(replay: Replay) -> str:
    """Return sentences on the model, the budget and the aim of a replay."""
    text, cost = f"Model: {replay.fitted.description}.", replay.terms.rules.cost
    if replay.terms.has_budget:
        budget = f"{replay.budget:,.0f}" if replay.terms.rules.integer else amount(replay.budget)
        text += f" Budget: {budget}."
    if cost is not None:
        ends = dict.fromkeys(money(end) for end in (cost.min(), cost.max()))
        text += f" Cost: {' to '.join(ends)} a unit."
    if (service := replay.terms.rules.service) is not None:
        text += f" Service level: {100 * service:g}%."
    return text


def notes_on(replay: Replay, scorer: Scorer) -> list[str]:
    """Return what a reader must allow for. Each note is worded alike for every series."""
    notes_on_replay = _notes_on_days if replay.history.is_daily else _notes_on_episodes
    return [*notes_on_replay(replay, scorer), *_notes_on_service(replay.terms.rules)]


def _notes_on_service(rules: Rules) -> list[str]:
    """Return a note on how a service level bears on the verdict, or none if there is no level."""
    if rules.service is None:
        return []
    if rules.cost is not None:
        return ["Where a service level sets the quantity, our advice gives up profit to keep it."]
    return [
        f"At a service level of {100 * rules.service:g}%, the verdict counts a missed sale as "
        f"{rules.service / (1 - rules.service):,.3g} unsold units."
    ]


def _notes_on_episodes(replay: Replay, scorer: Scorer) -> list[str]:
    """Return the notes of a backtest whose episodes have several periods."""
    notes, refit = [], replay.refit
    if refit is not None and refit < len(scorer.episodes):
        notes.append(f"The model was refitted after every {refit:,} of the replayed episodes.")
    elif refit is not None:
        notes.append(f"The replay was too short for a refit after {counted(refit, 'episode')}.")
    if replay.terms.rules.limits is not None:
        notes.append("The limits on each period bound every agent, and the oracle.")
    notes.append("Intervals allow for dependence between consecutive episodes.")
    last = replay.replayed.stop - 1
    if replay.history.episodes_over_before(last) < last:
        notes.append("Episodes overlap, so each was forecast from those that were over by then.")
    if scorer.closed.any():
        notes.append("Closed periods got no stock.")
    if replay.history.interpolated[replay.replayed].any():
        notes.append("Interpolated periods are scored as filled in, but no agent was shown them.")
    if scorer.censored.any():
        notes.append(
            "Where the history sold out, its sales stand in for demand. So earnings and lost sales "
            "are lower bounds, and calibration cannot be judged. The verdict also scores those "
            "periods with demand for every unit, and gives the range."
        )
    if scorer.unobserved.any():
        notes.append(
            "A period that was out of stock and sold nothing is not scored. Each period is "
            "averaged over the episodes in which it was observed."
        )
    return notes


def _notes_on_days(replay: Replay, scorer: Scorer) -> list[str]:
    """Return the notes of a daily sheet's backtest, in the words of whoever runs the shop."""
    terms, rows = replay.terms, replay.replayed
    has_money = terms.rules.cost is not None
    stock_is_blank = replay.stock is not None and np.isnan(replay.stock[rows]) & (scorer.demand > 0)
    notes = {
        "No prices were given, so a unit counts as selling for 1.": (
            has_money and terms.price_source is PriceSource.NOWHERE
        ),
        "Each day earns at the prices of that day.": (
            has_money and terms.price_source is PriceSource.COLUMN
        ),
        "The limits hold for every rule, but not for what was really made.": (
            terms.rules.limits is not None
        ),
        "On a sold-out day we cannot know the true demand, so profits and missed sales are at "
        "least those shown. The verdict tries both extremes: that nobody else came, and that "
        "every unit would have sold.": scorer.censored.any(),
        "A day on which a product had no stock is counted as its average day.": (
            scorer.unobserved.any()
        ),
        "Where the history does not say what was made, that is taken to be what sold.": (
            np.any(stock_is_blank)
        ),
        "Days that were filled in are scored as such, but no rule was shown them.": (
            replay.history.interpolated[rows].any()
        ),
    }
    return [note for note, applies in notes.items() if applies]


def mean_unspent(replay: Replay, plans: dict[str, Array]) -> float:
    """Return what the upper limits, or with a cost our advice, leave of a mean episode's budget."""
    plan = plans.get("oracle" if replay.terms.rules.cost is None else REFERENCE)
    if plan is None or not replay.terms.has_budget:
        return 0.0
    left = replay.budget - plan.sum(axis=1).mean()
    return float(left) if left > 1e-9 * replay.budget else 0.0


def unspent_notes(unspent: float, has_cost: bool) -> list[str]:
    """Return a sentence on the budget that was left `unspent`, or none if it was all spent."""
    if not unspent:
        return []
    cause = "Our advice left" if has_cost else "The upper limits leave"
    return [f"{cause} {amount(unspent)} of the budget unspent in a mean episode."]


def cause_of_tie(replay: Replay, scorer: Scorer, oracle_plan: Array) -> str:
    """Return a clause on why nothing would be left to win, for a verdict that the agents tie."""
    margins = scorer.prices - (0 if scorer.cost is None else scorer.cost)
    worth_serving = scorer.demand * (margins > 0)
    if scorer.cost is not None and (margins <= 0).all():
        return "the cost, which no price exceeds, is so high"
    if not worth_serving.any():
        return "there was so little demand"
    if _repeats_itself(replay):
        return "demand is so predictable"
    serves_all = np.minimum(oracle_plan, worth_serving).sum() >= _NEARLY_ALL * worth_serving.sum()
    if replay.terms.has_budget and serves_all:
        return "the budget is so loose"
    if replay.terms.rules.limits is not None:
        return "the budget and the limits leave so little choice"
    if scorer.cost is None and not replay.terms.has_budget:
        return "the service level is so high"
    return "the budget is so tight" if replay.terms.has_budget else "the cost is so low"


def _repeats_itself(replay: Replay) -> bool:
    """Return whether the replayed demand is nearly that of one episode, or seven, before."""
    demand, replayed = replay.history.demand, replay.history.demand[replay.replayed]
    lags = [lag for lag in (1, 7) if lag <= replay.split]
    changes = [np.abs(replayed - demand[replay.split - lag : -lag]).sum() for lag in lags]
    return bool(min(changes) <= (1 - _NEARLY_ALL) * replayed.sum())
