"""The allocation problem: prices, a budget and a demand model."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from alloc_env.checks import MAX_AMOUNT, MAX_HORIZON, Array, amounts, count, numbers
from alloc_env.demand.protocol import DemandModel, Marginals
from alloc_env.errors import InputError, unknown
from alloc_env.ranges import QUANTITIES, SPLITS


@dataclass(frozen=True, eq=False)
class Terms:
    """What a learner is told of a problem: all but the demand model.

    Args:
        prices: what a unit that sells earns, in each period.
        budget: the units that there are to spend in each episode.
        integer: allocate whole units only, and round the budget down.
        sales_only: agents see what they sold, and never the demand beyond a sell-out.
        seed: for the learner's own random numbers. `online` gives each run another.
    """

    prices: Array  # (horizon,); any sequence is accepted
    budget: float
    _: KW_ONLY
    integer: bool = False
    sales_only: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        prices = amounts("prices", self.prices, 1, most=MAX_AMOUNT)
        count("the number of prices", len(prices), most=MAX_HORIZON)
        budget = float(numbers("budget", self.budget, 0))
        if not 1 / MAX_AMOUNT <= budget <= MAX_AMOUNT:
            raise InputError(f"budget must be positive and at most {MAX_AMOUNT:g}, not {budget:g}")
        for option in ("integer", "sales_only"):
            value = getattr(self, option)
            if not isinstance(value, bool):
                raise InputError(f"{option} must be true or false, not {value!r:.40}")
        if self.integer and not 1 <= budget <= 1e12:
            raise InputError(f"whole units need a budget from 1 to 1e12, not {budget:g}")
        object.__setattr__(self, "prices", prices)
        object.__setattr__(self, "budget", float(math.floor(budget)) if self.integer else budget)

    @property
    def horizon(self) -> int:
        """The number of periods, the paper's T."""
        return len(self.prices)


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Spend `budget` (the paper's L) over the periods to maximise E[sum(p * min(d, a))].

    Args:
        prices: what a unit that sells earns, in each period.
        budget: the units that there are to spend.
        demand: the demand model, over as many periods.
        name: labels the problem in results.
        description: free text, kept in a scenario file.
        integer: allocate whole units only, and round the budget down.
        sales_only: agents see what they sold, and never the demand beyond a sell-out.
        family: the family that it was drawn from, whose policies can play it. A name such as
            "presale/test/0" implies it.
    """

    prices: Array  # (horizon,); any sequence is accepted
    budget: float
    demand: DemandModel
    _: KW_ONLY
    name: str = "unnamed"
    description: str = ""
    integer: bool = False
    sales_only: bool = False
    family: str | None = None

    def __post_init__(self) -> None:
        terms = terms_of(self)
        object.__setattr__(self, "prices", terms.prices)
        object.__setattr__(self, "budget", terms.budget)
        if not (isinstance(self.name, str) and isinstance(self.description, str)):
            raise InputError("name and description must be text")
        if self.family is None:
            object.__setattr__(self, "family", _family_named_in(self.name))
        elif self.family not in tuple(QUANTITIES):
            raise unknown("family", self.family, QUANTITIES)
        for member in ("horizon", "sample", "condition"):
            if not hasattr(self.demand, member):
                raise InputError(f"demand is not a demand model: it has no {member!r}")
        if self.demand.horizon != self.horizon:
            raise InputError(
                f"there are {self.horizon} prices, but demand has {self.demand.horizon} periods"
            )
        _check_forecasts(self.demand)

    @property
    def horizon(self) -> int:
        """The number of periods, the paper's T."""
        return len(self.prices)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.horizon} periods, budget {self.budget:g}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before release 0.4.0 hold the family only in the name."""
        vars(self).update({"family": _family_named_in(state["name"])} | state)


def _family_named_in(name: str) -> str | None:
    """Return the family in a name like "presale/test/0", by which scenario files record it."""
    family, _, rest = name.partition("/")
    return family if family in QUANTITIES and rest.partition("/")[0] in SPLITS else None


def terms_of(problem: Problem) -> Terms:
    return Terms(
        problem.prices, problem.budget, integer=problem.integer, sales_only=problem.sales_only
    )


def _check_forecasts(model: DemandModel) -> None:
    shape = (1, model.horizon)
    try:
        np.broadcast_to(model.condition(np.empty((1, 0))).isf(np.full(shape, 0.5)), shape)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "condition(history) must give one object whose isf takes and returns (batch, periods "
            f"left), also for a history of shape (1, 0): {error}"
        ) from error


def check_flag(option: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{option} must be true or false, not {value!r:.40}")
    return bool(value)


def with_options(problem: Problem, integer: bool = False, sales_only: bool = False) -> Problem:
    """Apply the options of a function, which can turn a problem's own on but never off."""
    changes: dict[str, Any] = {}
    for option, value in (("integer", integer), ("sales_only", sales_only)):
        if check_flag(option, value) and not getattr(problem, option):
            changes[option] = True
    return replace(problem, **changes) if changes else problem


def with_demand_seen(problem: Problem) -> Problem:
    return replace(problem, sales_only=False) if problem.sales_only else problem


def prior(problem: Problem) -> Marginals:
    """Each period's distribution before anything is seen, as a batch of one."""
    return problem.demand.condition(np.empty((1, 0)))


def draw(problem: Problem, rng: np.random.Generator, paths: int) -> Array:
    """Sample (paths, horizon) demands, checked because the model may be a user's own."""
    demand = np.asarray(problem.demand.sample(rng, paths), dtype=np.float64)
    if demand.shape != (paths, problem.horizon):
        raise InputError(f"sample gave shape {demand.shape}, not {(paths, problem.horizon)}")
    if not (demand.min() >= 0 and demand.max() < np.inf):
        amounts("sampled demand", demand)
    return demand
