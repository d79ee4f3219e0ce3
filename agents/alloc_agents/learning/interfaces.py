"""Which of the scaled environments a policy was made for, and the keywords that say so."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from alloc_agents.learning.views import FamilyView, ScaledView
from alloc_env.errors import InputError
from alloc_env.families import FAMILIES
from alloc_env.problem import Problem


@dataclass(frozen=True)
class Interface:
    """`SeqAllocScaled-v0`, or with a family a version of `SeqAllocRandom`, and its options."""

    family: str | None = None
    version: int = 0
    belief: bool = False
    sales_only: bool = False

    def __str__(self) -> str:
        return "SeqAllocScaled-v0" if self.family is None else f"SeqAllocRandom-v{self.version}"

    def view(self, problem: Problem) -> ScaledView:
        """Return the problem as this interface shows it, or refuse a problem that it cannot."""
        if problem.sales_only != self.sales_only:
            problem = replace(problem, sales_only=self.sales_only)
        if self.family is not None:
            return FamilyView(problem, self.family, self.version, self.belief)
        if self.version or self.belief:
            keyword = "version" if self.version else "belief"
            raise InputError(f"{keyword} is for SeqAllocRandom, and needs family as well")
        return ScaledView(problem)

    def keywords_for(self, other: "Interface") -> str:
        """Return the keywords that turn this interface into the `other`, as Python."""
        changed = [key for key, value in vars(other).items() if value != getattr(self, key)]
        return ", ".join(f"{key}={getattr(other, key)!r}" for key in changed)


def observation_sizes(problem: Problem) -> Iterator[tuple[Interface, int]]:
    """Yield each interface that can show the problem, with the size of its observation."""
    tracks, either = (problem.sales_only, not problem.sales_only), (False, True)
    for sales_only, family, version, belief in product(tracks, (None, *FAMILIES), (0, 1), either):
        interface = Interface(family, version, belief, sales_only)
        with suppress(InputError):
            yield interface, interface.view(problem).observation_space.shape[0]
