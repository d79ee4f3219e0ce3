"""The families of problems: how many problems are drawn at once, and held as arrays.

What a seed draws never changes once released.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri

from alloc_env.checks import Array, Indices, Mask
from alloc_env.demand.lognormal import LogNormal
from alloc_env.demand.mixture import Mixture, MixtureMarginals
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.problem import Problem
from alloc_env.ranges import SPLITS, Range

_OUT_OF_REACH = 6.5  # deviations, which are exceeded with a chance of 4e-11


@dataclass(frozen=True, eq=False)
class ProblemArrays(ABC):
    """Problems of one family, as arrays whose last axis runs over the problems.

    A single problem lacks that axis. Log demand is normal, with `log_mean` and `log_std`, and each
    family adds its own dependence between the periods.
    """

    name: ClassVar[str]
    least_horizon: ClassVar[int]

    prices: Array  # (T, problems)
    budget: Array  # (problems,)
    log_mean: Array  # (T, problems)
    log_std: Array  # (T, problems)
    parameter: Array  # (problems,) of the dependence
    _: KW_ONLY
    integer: bool = False
    sales_only: bool = False

    @classmethod
    @abstractmethod
    def draw(
        cls, rng: np.random.Generator, size: int, horizon: int, ranges: dict[str, Range]
    ) -> "ProblemArrays":
        """Return `size` new problems, drawn from all the family's `ranges`."""

    @classmethod
    @abstractmethod
    def _read(cls, model: Any) -> tuple[Array, ...]:
        """The fields from `log_mean` on, supposing that `model` is of this family."""

    @abstractmethod
    def demand_model(self) -> LogNormal | Mixture:
        """That of a single problem."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Array:
        """One demand path for each problem, as (T, problems)."""

    @property
    def horizon(self) -> int:
        return len(self.prices)

    def effects(self) -> list[Array]:
        """What each hidden event adds to log demand, which an observation must also show."""
        return []

    def mean(self) -> Array:
        """Each period's mean demand."""
        return np.exp(self.log_mean + self.log_std**2 / 2)

    def log_moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of each period's log demand."""
        return self.log_mean, self.log_std

    def isf(self, q: float) -> Array:
        """Each period's demand that is exceeded with probability `q`."""
        return np.exp(self.log_mean - ndtri(q) * self.log_std)

    @classmethod
    def of(cls, problem: Problem) -> "ProblemArrays":
        """A single problem's numbers. It need not lie within the family's ranges."""
        try:
            numbers = cls._read(problem.demand)
            found = cls(problem.prices, np.array(problem.budget), *numbers)
            if _same(found.demand_model(), problem.demand):
                return found.with_options(problem.integer, problem.sales_only)
        except (AttributeError, IndexError, ValueError):
            pass
        raise NotApplicableError(f"{problem.name!r} is not a problem of the family {cls.name!r}")

    def problem(self, name: str) -> Problem:
        """A single problem as a `Problem`, named FAMILY/`name`."""
        return Problem(
            self.prices,
            float(self.budget),
            self.demand_model(),
            name=f"{self.name}/{name}",
            family=self.name,
            integer=self.integer,
            sales_only=self.sales_only,
        )

    @classmethod
    def from_lists(cls, lists: dict[str, Any]) -> "ProblemArrays":
        arrays: dict[str, Any] = {key: np.array(value) for key, value in lists.items()}
        return cls(**arrays)

    def arrays(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}

    def select(self, rows: Any) -> "ProblemArrays":
        """Some of the problems, or with one integer a single one."""
        return replace(self, **{key: value.take(rows, -1) for key, value in self.arrays().items()})

    def with_rows(self, rows: Mask, others: "ProblemArrays") -> "ProblemArrays":
        """A copy in which `others` take the place of these `rows`."""
        arrays = {key: value.copy() for key, value in self.arrays().items()}
        for key, value in others.arrays().items():
            arrays[key][..., rows] = value
        return replace(self, **arrays)

    def with_options(self, integer: bool, sales_only: bool) -> "ProblemArrays":
        budget = np.maximum(np.floor(self.budget), 1) if integer else self.budget
        return replace(self, budget=budget, integer=integer, sales_only=sales_only)


@dataclass(frozen=True, eq=False)
class Markov(ProblemArrays):
    """Each period is drawn on its own. Log demand is AR(1), with the correlation `parameter`."""

    name = "markov"
    least_horizon = 2

    @classmethod
    def draw(
        cls, rng: np.random.Generator, size: int, horizon: int, ranges: dict[str, Range]
    ) -> "Markov":
        prices, means, log_std = (
            rng.uniform(*ranges[name], (horizon, size)) for name in ("price", "mean", "deviation")
        )
        budget = rng.uniform(*ranges["budget"], size) * means.sum(axis=0)
        correlation = rng.uniform(*ranges["correlation"], size)
        return cls(prices, budget, np.log(means) - log_std**2 / 2, log_std, correlation)

    @classmethod
    def _read(cls, model: Any) -> tuple[Array, ...]:
        std = np.sqrt(np.diag(model.log_cov))
        if not std.all():
            raise ValueError("a period has no variance")
        return model.log_mean, std, np.array(model.log_cov[0, 1] / (std[0] * std[1]))

    def demand_model(self) -> LogNormal:
        # Products are the same on every platform, and powers are not.
        lagged = np.cumprod([1.0, *[float(self.parameter)] * (self.horizon - 1)])
        return LogNormal(self.log_mean, toeplitz(lagged) * np.outer(self.log_std, self.log_std))

    def sample(self, rng: np.random.Generator) -> Array:
        scores = rng.standard_normal(self.log_mean.shape)
        scores[1:] *= np.sqrt(1 - self.parameter**2)
        for time in range(1, self.horizon):
            scores[time] += self.parameter * scores[time - 1]
        return np.exp(self.log_mean + self.log_std * scores)


@dataclass(frozen=True, eq=False)
class Presale(ProblemArrays):
    """Three phases at rising prices. With the chance `parameter`, the event is a hit.

    A hit adds `lift` to log demand. Given that, the periods are independent.
    """

    name = "presale"
    least_horizon = 3

    lift: Array  # (T, problems)

    @classmethod
    def draw(
        cls, rng: np.random.Generator, size: int, horizon: int, ranges: dict[str, Range]
    ) -> "Presale":
        first, last = (
            rng.integers(int(low), int(high), size, endpoint=True)
            for low, high in (ranges["first_phase"], ranges["last_phase"])
        )
        time = np.arange(horizon)[:, None]
        phase = (time >= first).astype(np.int8) + (time >= horizon - last)
        cells = size * phase.astype(np.intp) + np.arange(size)

        def by_phase(*each_phase: Range) -> Array:
            return np.array([rng.uniform(low, high, size) for low, high in each_phase])

        def jittered(values: Array) -> Array:
            spread = values.take(cells)
            spread *= rng.uniform(*ranges["jitter"], cells.shape)
            return spread

        rise = ranges["price_rise"]
        prices = jittered(by_phase(ranges["price"], rise, rise).cumprod(axis=0))
        means = jittered(by_phase(ranges["first_mean"], ranges["middle_mean"], ranges["last_mean"]))
        lift = by_phase(ranges["first_lift"], (0, 0), ranges["last_lift"])
        log_std = by_phase(*[ranges["deviation"]] * 3).take(cells)
        chance = rng.uniform(*ranges["chance"], size)
        total = (means * (1 + chance * np.expm1(lift)).take(cells)).sum(axis=0)
        budget = rng.uniform(*ranges["budget"], size) * total
        log_mean = np.log(means) - log_std**2 / 2
        return cls(prices, budget, log_mean, log_std, chance, lift.take(cells))

    @classmethod
    def _read(cls, model: Any) -> tuple[Array, ...]:
        miss, hit = model.components
        std = np.sqrt(np.diag(miss.log_cov))
        if not std.all():
            raise ValueError("a period has no variance")
        return miss.log_mean, std, np.array(model.weights[1]), hit.log_mean - miss.log_mean

    def demand_model(self) -> Mixture:
        chance, cov = float(self.parameter), np.diag(self.log_std * self.log_std)
        regimes = [LogNormal(self.log_mean, cov), LogNormal(self.log_mean + self.lift, cov)]
        return Mixture([1 - chance, chance], regimes)

    def sample(self, rng: np.random.Generator) -> Array:
        hit = rng.random(self.parameter.shape) < self.parameter
        noise = self.log_std * rng.standard_normal(self.log_mean.shape)
        return np.exp(self.log_mean + hit * self.lift + noise)

    def effects(self) -> list[Array]:
        return [self.lift]

    @cached_property
    def _phases(self) -> tuple[Array, Array, Array, Indices]:
        """Each phase's lift, deviation and chance of a hit, and each period's index among those.

        What follows from these alone is worked out once a phase, which keeps a reset fast.
        """
        new = np.ones(self.lift.shape, bool)
        new[1:] = (self.lift[1:] != self.lift[:-1]) | (self.log_std[1:] != self.log_std[:-1])
        starts, phase = np.flatnonzero(new), np.zeros(new.shape, np.intp)
        phase.put(starts, np.arange(len(starts)))
        for time in range(1, self.horizon):
            phase[time] = np.maximum(phase[time], phase[time - 1])
        chance = self.parameter.take(starts % self.parameter.size)
        return self.lift.take(starts), self.log_std.take(starts), chance, phase

    @cached_property
    def _median_of_a_miss(self) -> Array:
        return np.exp(self.log_mean)

    def mean(self) -> Array:
        lift, std, chance, phase = self._phases
        factor = np.exp(std**2 / 2) * (1 + chance * np.expm1(lift))
        return self._median_of_a_miss * factor.take(phase)

    def log_moments(self) -> tuple[Array, Array]:
        lift, std, chance, phase = self._phases
        spread = np.sqrt(std**2 + chance * (1 - chance) * lift**2)
        return self.log_mean + (chance * lift).take(phase), spread.take(phase)

    def isf(self, q: float) -> Array:
        """The quantile is searched for only where a hit and a miss can both reach it."""
        lift, std, chance, phase = self._phases
        gap = lift / std
        scores = gap - ndtri(np.where(gap == 0, q, q / np.maximum(chance, q)))
        both = (gap != 0) & (scores < _OUT_OF_REACH)
        weights, means = np.array([1 - chance, chance]), np.array([0 * gap, gap])
        standard = MixtureMarginals(
            weights[:, both, None], means[:, both, None], np.ones((2, 1, 1))
        )
        scores[both] = np.log(standard.isf(np.full((both.sum(), 1), q))[:, 0])
        return self._median_of_a_miss * np.exp(std * scores).take(phase)


def _same(ours: Any, theirs: Any) -> bool:
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, Mixture):
        return all(map(_same, ours.components, theirs.components))
    return np.allclose(ours.log_cov, theirs.log_cov, rtol=1e-6, atol=1e-9)


FAMILIES: dict[str, type[ProblemArrays]] = {"markov": Markov, "presale": Presale}


def check_family(family: str, split: str = "train") -> type[ProblemArrays]:
    """Return the class of this family's problems, if both the family and the split exist."""
    for kind, name, choices in (("family", family, tuple(FAMILIES)), ("split", split, SPLITS)):
        if not isinstance(name, str) or name not in choices:
            raise InputError(f"unknown {kind} {name!r:.100}; choose from {', '.join(choices)}")
    return FAMILIES[family]
