"""Where each number stands in an observation of `SeqAllocRandom-v1`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from alloc_env.errors import InputError
from alloc_env.families import FAMILIES
from alloc_env.units import LARGEST_DEMAND, SCORE_LIMIT

STATE = ("remaining", "time", "parameter", "log_unit")

_BOUNDS = {
    "remaining": (0, 1),
    "time": (0, 1),
    "parameter": (-1, 1),
    "log_unit": (-20, 20),
    "price": (0, LARGEST_DEMAND),
    "demand": (0, LARGEST_DEMAND),
    "deviation": (0, SCORE_LIMIT),
    "lift": (-SCORE_LIMIT, SCORE_LIMIT),
    "score": (-SCORE_LIMIT, SCORE_LIMIT),
    "sold_out": (0, 1),
    "separation": (-1, 1),
    "belief": (0, 1),
}


class Parts(NamedTuple):
    """Views of an observation or a batch of them, as arrays or as tensors."""

    state: Any  # (..., 4)
    coming: Any  # (..., T, columns): the current period, the later ones, and then zeros
    past: Any  # (..., T, columns): the latest period, the earlier ones, and then zeros
    belief: Any  # (..., 1), or None


@dataclass(frozen=True)
class ObservationLayout:
    """The columns of an observation, which are the same for every horizon."""

    family: str
    sales_only: bool
    belief: bool

    @cached_property
    def coming(self) -> tuple[str, ...]:
        """The names of a coming period's numbers."""
        about_hits = ("lift",) if self.family == "presale" else ()
        return ("price", "demand", "deviation", *about_hits)

    @cached_property
    def past(self) -> tuple[str, ...]:
        """The names of a past period's numbers."""
        about_sales = ("sold_out",) if self.sales_only else ()
        about_hits = ("separation",) if self.family == "presale" else ()
        return ("score", *about_sales, *about_hits)

    @property
    def keywords(self) -> str:
        """The keywords of `gym.make` that give this layout, for a message."""
        flags = [f"{flag}=True" for flag in ("sales_only", "belief") if getattr(self, flag)]
        return ", ".join([f"family={self.family!r}", *flags])

    def space(self, horizon: int) -> spaces.Box:
        belief = ("belief",) if self.belief else ()
        names = STATE + self.coming * horizon + self.past * horizon + belief
        low, high = np.array([_BOUNDS[name] for name in names], np.float32).T
        return spaces.Box(low.copy(), high.copy(), dtype=np.float32)

    def horizon_of(self, size: int) -> int | None:
        """Return the horizon at which an observation has `size` numbers, if there is one."""
        in_rows = size - len(STATE) - self.belief
        horizon, left_over = divmod(in_rows, len(self.coming) + len(self.past))
        return horizon if horizon > 0 and not left_over else None

    def unflatten(self, observations: Any) -> Parts:
        """Return named views of observations of any horizon, which share their memory."""
        *batch, size = observations.shape
        horizon = self.horizon_of(size)
        if horizon is None:
            raise InputError(
                f"{size} numbers are no observation of SeqAllocRandom-v1 with {self.keywords}"
            )
        past_start = len(STATE) + horizon * len(self.coming)
        past_end = past_start + horizon * len(self.past)
        coming, past = (
            observations[..., len(STATE) : past_start],
            observations[..., past_start:past_end],
        )
        return Parts(
            state=observations[..., : len(STATE)],
            coming=coming.reshape(*batch, horizon, len(self.coming)),
            past=past.reshape(*batch, horizon, len(self.past)),
            belief=observations[..., past_end:] if self.belief else None,
        )


def all_layouts() -> Iterator[ObservationLayout]:
    for family, sales_only, belief in product(FAMILIES, (False, True), (False, True)):
        if family == "presale" or not belief:
            yield ObservationLayout(family, sales_only, belief)


def layout_of(space: spaces.Space[Any]) -> tuple[ObservationLayout, int] | None:
    """Return the layout and the horizon whose observation space this is, or None for another."""
    if not (isinstance(space, spaces.Box) and len(space.shape) == 1):
        return None
    for layout in all_layouts():
        horizon = layout.horizon_of(space.shape[0])
        if horizon is not None and layout.space(horizon) == space:
            return layout, horizon
    return None
