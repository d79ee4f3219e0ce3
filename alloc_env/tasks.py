"""What an agent is trained or scored on: one problem, or a family with its options."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from alloc_env.checks import MAX_HORIZON, Indices, count
from alloc_env.errors import InputError
from alloc_env.families import FAMILIES, ProblemArrays, check_family
from alloc_env.problem import Problem, check_flag, with_options
from alloc_env.ranges import HORIZON, Range, Ranges, checked_ranges, usual_ranges
from alloc_env.scenarios import NOT_GIVEN, Scenario, load_scenario


@dataclass(frozen=True)
class FamilyTask:
    """A split of a family, with all that decides its problems and how they are shown.

    `ranges` holds only those that the user gave. `version` is that of `SeqAllocRandom`; it and
    `belief` decide what a learner is shown, and leave the problems and their optima as they are.
    """

    family: str
    split: str = "train"
    _: KW_ONLY
    integer: bool = False
    sales_only: bool = False
    horizon: int = HORIZON
    ranges: Ranges | None = field(default=None, hash=False)
    version: int = 1
    belief: bool = False

    def __post_init__(self) -> None:
        least_horizon = check_family(self.family, self.split).least_horizon
        checked: dict[str, Any] = {
            flag: check_flag(flag, getattr(self, flag))
            for flag in ("integer", "sales_only", "belief")
        }
        checked["horizon"] = count("horizon", self.horizon, least_horizon, MAX_HORIZON)
        checked["version"] = count("version", self.version, least=0, most=1)
        if self.ranges is not None:
            checked["ranges"] = checked_ranges(self.family, self.ranges) or None
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._refuse_what_v0_lacks()
        if self.belief and self.family != "presale":
            raise InputError(f"belief is for the family 'presale'; {self.family!r} has no hits")
        if self.family == "presale":
            self._refuse_overlong_phases()

    def _refuse_what_v0_lacks(self) -> None:
        if self.version > 0:
            return
        advice = "needs SeqAllocRandom-v1: give version=1, or use that id"
        if self.split == "validation":
            raise InputError(
                f"the split 'validation' {advice}; in v0, choose from train, test, shifted"
            )
        asked = {"belief": self.belief, "horizon": self.horizon != HORIZON, "ranges": self.ranges}
        for keyword, is_given in asked.items():
            if is_given:
                raise InputError(f"{keyword} {advice}")

    def _refuse_overlong_phases(self) -> None:
        first, last = (self.all_ranges[name][1] for name in ("first_phase", "last_phase"))
        if first + last >= self.horizon:
            raise InputError(
                f"in the split {self.split!r}, the ranges 'first_phase' (up to {first:g}) and "
                f"'last_phase' (up to {last:g}) leave no middle phase at horizon {self.horizon}"
            )

    @property
    def name(self) -> str:
        return f"{self.family}/{self.split}"

    @property
    def all_ranges(self) -> dict[str, Range]:
        """Every range that the split's problems are drawn from."""
        return self._usual_ranges | dict(self.ranges or {})

    @property
    def _usual_ranges(self) -> dict[str, Range]:
        return usual_ranges(self.family, self.horizon, shifted=self.split == "shifted")

    @property
    def is_protocol(self) -> bool:
        """Whether the problems are the protocol's own, whose fixed splits are shipped."""
        return self.horizon == HORIZON and self.all_ranges == self._usual_ranges

    @property
    def changes(self) -> str:
        """What the user changed, as in "horizon 40, chance 0.05 to 0.7"; empty for the protocol."""
        changed = [] if self.horizon == HORIZON else [f"horizon {self.horizon}"]
        for name, (low, high) in (self.ranges or {}).items():
            if (low, high) != self._usual_ranges[name]:
                changed.append(f"{name} {low:g} to {high:g}")
        return ", ".join(changed)

    def draw(self, rng: np.random.Generator, size: int) -> ProblemArrays:
        """Return `size` new problems from the split's ranges."""
        drawn = FAMILIES[self.family].draw(rng, size, self.horizon, self.all_ranges)
        return drawn.with_options(self.integer, self.sales_only)

    def problems(self, arrays: ProblemArrays, numbers: Indices | None = None) -> list[Problem]:
        """Return each of `arrays` as a `Problem`, named by its number if it is a fixed one."""
        rows = range(len(arrays.budget))
        return [
            self.problem(arrays.select(row), -1 if numbers is None else numbers[row])
            for row in rows
        ]

    def problem(self, single: ProblemArrays, number: int) -> Problem:
        """Return a single problem as a `Problem`. One that was drawn afresh has the number -1."""
        return single.problem(self.split if number < 0 else f"{self.split}/{number}")


Task = Problem | FamilyTask  # both have a `name`, a `horizon`, `integer` and `sales_only`


def task_of(
    scenario: Scenario,
    family: str | None,
    split: str = "train",
    *,
    integer: bool = False,
    sales_only: bool = False,
    horizon: int | None = None,
    ranges: Ranges | None = None,
    version: int | None = None,
    belief: bool = False,
) -> Task:
    """Return the task that a public function's keywords describe. None means "not given"."""
    family_options: dict[str, Any] = {"horizon": horizon, "ranges": ranges, "version": version}
    given = {keyword: value for keyword, value in family_options.items() if value is not None}
    if family is not None:
        if scenario is not NOT_GIVEN:
            raise InputError("give a scenario or a family, not both")
        return FamilyTask(
            family, split, integer=integer, sales_only=sales_only, belief=belief, **given
        )
    if split != "train":
        raise InputError(f"the split {split!r:.40} needs a family")
    for keyword, value in (given | {"belief": belief}).items():
        is_default = keyword in ("version", "belief") and not value
        if not is_default:
            raise InputError(f"{keyword} needs a family, and cannot be given with a scenario")
    return with_options(load_scenario(scenario), integer, sales_only)
