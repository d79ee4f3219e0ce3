"""What the environment and the agents ask of a demand model."""

from collections.abc import Iterator
from typing import Any, Protocol

from alloc_env.checks import Array, Mask


class Marginals(Protocol):
    """The coming periods' distributions, each on its own, for a batch of histories.

    A frozen SciPy distribution whose parameters broadcast to (batch, periods) is one.

    Optional, and computed from `isf` where absent: `mean()`, `mode()`, and
    `expected_sales(allocation)`, which is E[min(demand, allocation)].
    """

    def isf(self, q: Array, /) -> Array:
        """The least demand that is exceeded with probability at most `q`, in (0, 1).

        `q` and the result are (batch, periods).
        """


class DemandModel(Protocol):
    """A joint distribution of demand over the horizon.

    Optional: the attribute `exact = True` declares that `condition` gives the true conditionals
    of `sample`. Expected revenue and the ceiling rest on that.

    Optional: `condition_on_sales(sales, sold_out)` is `condition` for (batch, t) sales. Where the
    booleans `sold_out` are true, demand was at least that. Planning from sales needs it.
    """

    @property
    def horizon(self) -> int:
        """The number of periods, the paper's T."""

    def sample(self, rng: Any, count: int, /) -> Array:
        """Draw (count, horizon) paths from a `numpy.random.Generator`."""

    def condition(self, history: Array, /) -> Marginals:
        """The marginals of periods t, ..., T - 1 given a (batch, t) history; t may be zero."""


def is_exact(model: DemandModel) -> bool:
    return bool(getattr(model, "exact", False))


def forecast(model: DemandModel, history: Array, previous: Marginals | None = None) -> Marginals:
    """`model.condition(history)`, sooner where the model can build on the step before."""
    if previous is not None and hasattr(model, "advance"):
        return model.advance(previous, history)
    return model.condition(history)


def forecast_from_sales(
    model: Any, sales: Array, sold_out: Mask, previous: Marginals | None = None
) -> Marginals:
    """`model.condition_on_sales`, sooner where the step before has left a `belief` to build on."""
    earlier = getattr(previous, "belief", None)
    if earlier is not None:
        return model.condition_on_sales(sales, sold_out, earlier)
    return model.condition_on_sales(sales, sold_out)


def forecasts(model: DemandModel, paths: Array) -> Iterator[Marginals]:
    """What was known before each period of `paths`, in turn."""
    marginals = None
    for time in range(model.horizon):
        marginals = forecast(model, paths[:, :time], marginals)
        yield marginals
