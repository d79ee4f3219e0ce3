"""The terms of an episode: its prices, budget and rules, from what the user gave and a history."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from alloc_agents.solver.rules import Rules, as_cost, as_limits
from alloc_env import DemandModel, InputError, Problem, Terms
from alloc_env.checks import MAX_AMOUNT, Array, Mask, amounts, numbers
from alloc_env.demand.marginals import mean
from alloc_env.errors import notice
from alloc_planner.forecasting.prices_and_costs import (
    costs_from_column,
    prices_from_column,
    usual_prices_from_column,
)
from alloc_planner.history.history import History
from alloc_planner.history.product_terms import ProductTerms
from alloc_planner.history.snapshot import Snapshot

if TYPE_CHECKING:
    from alloc_planner.history.products import Products

_FAR_FROM_USUAL = 1.5  # the factor between a forecast and the past's mean that gets a notice


class PriceSource(Enum):
    """Where an episode's prices came from."""

    NOWHERE = auto()  # so they are all 1
    GIVEN = auto()
    COLUMN = auto()


@dataclass(frozen=True, eq=False)
class EpisodeTerms:
    """All that a plan for one episode needs beside a demand model."""

    prices: Array  # (T,)
    budget: float  # infinite where there is none
    rules: Rules
    price_source: PriceSource = PriceSource.GIVEN

    @property
    def has_budget(self) -> bool:
        return bool(np.isfinite(self.budget))

    def while_open(self, closed: Mask) -> "EpisodeTerms":
        """Return these terms with no price and no allocation in the (T,) `closed` periods."""
        return replace(self, prices=self.prices * ~closed, rules=self.rules.while_open(closed))


@dataclass(frozen=True)
class GivenTerms:
    """The keywords of `fit`, `plan` and `backtest` that set an episode's terms, as given."""

    budget: float | str | None = None
    prices: ArrayLike | str | None = None
    cost: ArrayLike | str | None = None
    integer: bool = False
    at_least: ArrayLike | None = None
    at_most: ArrayLike | None = None
    service: float | None = None  # as a fraction
    products: "Products | None" = None
    # These come only from a row of the products.
    salvage: float | None = None
    pack: float | None = None

    def for_series(self, history: History) -> "GivenTerms":
        """Return one series' terms: those of its row in the products, and else the keywords'.

        Each list is matched to the history's periods. A column that is named must be the one that
        was read, and then needs no name.
        """
        prices, cost = self.prices, self.cost
        if isinstance(prices, str):
            _check_column("price", prices, history, history.prices)
            prices = None
        if names_a_column(cost):
            _check_column("cost", str(cost), history, history.costs)
            cost = None
        matched = replace(
            self,
            prices=history.per_period(prices),
            cost=history.per_period(cost),
            at_least=history.per_period(self.at_least),
            at_most=history.per_period(self.at_most),
            products=None,
        )
        if self.products is None:
            return matched
        return matched._with_product(self.products.terms_of(history), history.prices is not None)

    def has_aim(self, history: History) -> bool:
        """Return whether there is a cost or a service level, given or read with the `history`."""
        return self.cost is not None or self.service is not None or history.costs is not None

    def of_episode(self, known: Snapshot, usual_demand: float) -> EpisodeTerms:
        """Return the terms of the coming episode. Call `for_series` first.

        A budget in percent is of `usual_demand`, a mean episode's total.
        """
        source = PriceSource.GIVEN
        if self.prices is None:
            source = PriceSource.NOWHERE if known.prices is None else PriceSource.COLUMN
        from_column = source is PriceSource.COLUMN
        prices = prices_from_column(known) if from_column else self._listed_prices(known)
        cost: ArrayLike | None
        if self.cost is None:
            cost = None if known.costs is None else costs_from_column(known)
        else:
            # A sale does not make the stock cheaper, so a percentage is of the usual price.
            cost = self._unit_cost(usual_prices_from_column(known) if from_column else prices)
        budget = self._budget_in_units(usual_demand)
        checked = Terms(prices, MAX_AMOUNT if budget is None else budget)
        sells_whole_units = known.is_daily and not (known.demand % 1).any()
        rules = self._rules(cost, len(prices), self.integer or sells_whole_units)
        return EpisodeTerms(
            checked.prices, np.inf if budget is None else checked.budget, rules, source
        )

    def of_scenario(self, problem: Problem) -> EpisodeTerms:
        """Return a scenario's own prices and budget, with these rules."""
        if names_a_column(self.cost):
            raise InputError(f"the cost must be like 1.5 or 40%, not {self.cost!r:.40}")
        rules = self._rules(self._unit_cost(problem.prices), problem.horizon, problem.integer)
        return EpisodeTerms(problem.prices, problem.budget, rules)

    def warn_of_missing_prices(self, terms: EpisodeTerms) -> None:
        """Give a notice if a cost is in money, while a price of 1 stands in for the real ones."""
        is_in_money = terms.rules.cost is not None and _percent(self.cost) is None
        if is_in_money and terms.price_source is PriceSource.NOWHERE:
            notice(
                "No price is given, so a unit is taken to sell for 1. Give --prices or --revenue, "
                "or the cost as a percentage."
            )

    def warn_of_outdated_budget(self, budget: float, model: DemandModel, closed: Mask) -> None:
        """Give a notice if the budget is a percentage of a past that the forecast is far from."""
        percent = _percent(self.budget)
        if not percent:
            return
        usual = budget / (percent / 100)
        expected = float(mean(model.condition(np.empty((1, 0))), (1, model.horizon))[0] @ ~closed)
        if expected and not 1 / _FAR_FROM_USUAL <= expected / usual <= _FAR_FROM_USUAL:
            notice(
                f"The budget is {self.budget} of the mean past demand, but {budget / expected:.0%} "
                "of the demand that is forecast. If that is not meant, give --budget in units."
            )

    def _with_product(self, product: ProductTerms, has_price_column: bool) -> "GivenTerms":
        """Return these terms with all that a product's own row says. Its own aim comes first."""
        has_own_aim = product.cost is not None or product.service is not None
        prices = self.prices if product.price is None else product.price
        if product.cost is not None and prices is None and not has_price_column:
            raise InputError(
                "its row in the products has a cost but no price: add one, or give --prices or "
                "--revenue"
            )
        if self.integer and product.pack is not None and product.pack % 1:
            raise InputError(f"--integer cannot be kept with its pack of {product.pack:g}")
        return replace(
            self,
            prices=prices,
            cost=self.cost if product.cost is None else product.cost,
            service=product.service if has_own_aim else self.service,
            salvage=product.salvage,
            pack=product.pack,
        )

    def _rules(self, cost: ArrayLike | None, periods: int, integer: bool) -> Rules:
        """Return the rules for so many `periods`, at this `cost` in money."""
        costs = as_cost(cost, periods)
        salvage = 0.0 if costs is None else self.salvage or 0.0
        if costs is not None and salvage and salvage >= costs.min():
            raise InputError(
                f"its salvage value, {salvage:g}, is not below its cost of {costs.min():g}, so no "
                "quantity would be too large"
            )
        integer = integer and not (self.pack or 0) % 1
        limits = as_limits(self.at_least, self.at_most, periods, integer, self.pack)
        return Rules(integer, limits, costs, salvage, self.pack, self.service)

    def _listed_prices(self, known: Snapshot) -> Array:
        """Return the (T,) prices that are given as a number or a list, or else ones."""
        periods = len(known.periods)
        prices = numbers("prices", 1 if self.prices is None else self.prices)
        if prices.size not in (1, periods):
            raise InputError(
                f"there are {prices.size} prices, but an episode has {periods} periods"
            )
        return np.broadcast_to(prices.ravel(), periods)

    def _unit_cost(self, prices: Array) -> ArrayLike | None:
        """Return the given cost in money. A percentage is of the mean price above zero."""
        if not isinstance(self.cost, str):
            return self.cost
        number = amounts("cost", _number(self.cost))
        if _percent(self.cost) is None:
            return number
        return number * (prices.sum() / max(np.count_nonzero(prices), 1) / 100)

    def _budget_in_units(self, usual_demand: float) -> float | None:
        if not isinstance(self.budget, str):
            return self.budget
        number = _number(self.budget)
        if number is None:
            raise InputError(f"the budget must be like 1200.5 or 90%, not {self.budget!r}")
        return number if _percent(self.budget) is None else number / 100 * usual_demand


def as_service_level(given: float | str | None) -> float | None:
    """Return a service level such as "95%" or 0.95 as a fraction, or None if none is given."""
    if given is None:
        return None
    number = _number(str(given))
    level = None if number is None else number / 100 if "%" in str(given) else number
    if level is None or not 0 < level < 1:
        raise InputError(
            f"--service is a chance above 0 and below 100%, as in 95% or 0.95, not {given!r:.40}"
        )
    return level


def ample_budget(known: Snapshot) -> float:
    """Return far more than could sell, for a `Problem` whose terms have no budget: it needs one."""
    return float(np.clip(1_000 * known.demand.sum(axis=1).max(), 1e6, MAX_AMOUNT))


def names_a_column(cost: object) -> bool:
    """Return whether this `cost` is a column's name, unlike 2 or "40%"."""
    return isinstance(cost, str) and _number(cost) is None


def _number(text: str) -> float | None:
    """Return the number in a text such as "1.5" or "40%", or None if it holds none."""
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        return None


def _percent(given: object) -> float | None:
    """Return 40 for "40%", and None for anything that is no percentage."""
    return _number(given) if isinstance(given, str) and "%" in given else None


def _check_column(option: str, name: str, history: History, values: Array | None) -> None:
    """Refuse the `name` of a column unless that column was read for the `option`."""
    was_read = values is not None and (history.layout is None or history.names_column(option, name))
    if not was_read:
        raise InputError(
            f"this history is already read, without the {option} column {name!r:.60}: name it in "
            f"read_history({option}=...)"
        )
