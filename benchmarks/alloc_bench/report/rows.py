"""The rows of results, and the other plain values that tables and figures are drawn from."""

from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from alloc_env.checks import Array, Interval, Mask

REFERENCE = "shrinking-horizon"  # the paper's agent, which is always evaluated
SCORES = ("ceiling", "optimum", "oracle")  # the bounds that a row may have a share of


@dataclass(frozen=True)
class Row:
    """One agent or bound on one scenario. Shares are fractions; what was not computed is None."""

    scenario: str
    agent: str
    episodes: int
    mean: float
    std: float | None
    ci95: Interval | None
    share_of_oracle: float | None = None
    share_of_oracle_ci95: Interval | None = None
    share_of_ceiling: float | None = None
    share_of_ceiling_ci95: Interval | None = None
    ceiling_kind: str | None = None
    difference: float | None = None  # from the `baseline`, on the same paths
    difference_ci95: Interval | None = None
    expected_revenue: float | None = None
    expected_difference: float | None = None
    expected_difference_ci95: Interval | None = None
    sees_future: bool | None = None
    problem_hash: str | None = None
    assumed: str | None = None  # the scenario whose demand model the agent was given instead
    note: str | None = None
    share_of_optimum: float | None = None
    share_of_optimum_ci95: Interval | None = None
    sales_only: bool = False
    baseline: str = REFERENCE
    paths_hash: str | None = None  # of recorded paths, and of any limits on their periods
    # What a policy file says of itself.
    method: str | None = None
    training_seed: int | None = None
    training_steps: int | None = None
    # From `online`, where `episodes` is the length of each run.
    runs: int | None = None
    curve: tuple[float | None, ...] | None = None  # the share of the oracle in each episode
    curve_ci95: tuple[Interval | None, ...] | None = None
    run_shares: tuple[float | None, ...] | None = None  # the share of the oracle in each run
    # From a family, where `episodes` is the number on each problem; more follow below.
    problems: int | None = None
    # From `backtest`.
    unsold: float | None = None  # units an episode
    lost_sales: float | None = None  # likewise
    cost: float | None = None  # the mean cost of a unit; where it is set, `mean` is of profit
    # From a family.
    family: str | None = None
    split: str | None = None
    horizon: int | None = None
    ranges: dict[str, Interval] | None = field(default=None, hash=False)  # those the user gave
    on_protocol: bool | None = None  # the problems are the protocol's own
    # By bound, the share of it on each problem.
    problem_shares: dict[str, tuple[float, ...]] | None = field(default=None, hash=False)
    path_noise: float | None = None  # the 95% margin of the tightest share, from the paths alone
    belief: bool = False  # the agent was shown the exact chance of a hit
    training_curve: tuple[tuple[float, float], ...] | None = None  # steps, and validation's share

    @property
    def is_of_a_family(self) -> bool:
        """Whether its figures are means over the problems of a family."""
        return bool(self.problems)

    def share_of(self, bound: str) -> float | None:
        """Return the share of the "ceiling", the "optimum" or the "oracle", if it is known."""
        return getattr(self, f"share_of_{bound}")

    def interval_of_share(self, bound: str) -> Interval | None:
        """Return the 95% interval of `share_of(bound)`, if it is known."""
        return getattr(self, f"share_of_{bound}_ci95")

    @property
    def tightest_bound(self) -> str:
        """The tightest of the "optimum", the "ceiling" and the "oracle" that it has a share of."""
        known = (bound for bound in ("optimum", "ceiling") if self.share_of(bound) is not None)
        return next(known, "oracle")


_NOT_FLAT = ("curve", "curve_ci95", "run_shares", "ranges", "problem_shares", "training_curve")


def flat_record(row: Row) -> dict[str, object]:
    """Return a row as the cells of a table: an interval becomes two, and lists are left out."""
    record: dict[str, object] = {}
    for key, value in asdict(row).items():
        if key in _NOT_FLAT:
            continue
        if key.endswith("ci95"):
            record[f"{key}_low"], record[f"{key}_high"] = value or (None, None)
        else:
            record[key] = value
    return record


@dataclass(frozen=True)
class Absence:
    """Why an agent has no row on a scenario."""

    scenario: str
    agent: str
    reason: str


def _versions() -> dict[str, str]:
    """Return the installed version of SeqAlloc, and of each library that its figures rest on."""
    return {name: version(name) for name in ("seqalloc", "gymnasium", "numpy", "scipy")}


@dataclass(frozen=True, repr=False)
class ResultRows:
    """All the rows of a comparison, with what is said about them."""

    rows: list[Row]
    seed: int
    notes: list[str] = field(default_factory=list)
    left_out: list[Absence] = field(default_factory=list)
    failures: list[Absence] = field(default_factory=list)
    calibration: list[dict[str, Any]] | None = None
    versions: dict[str, str] = field(default_factory=_versions)
    verdict: dict[str, Any] | None = field(default=None, kw_only=True)
    notices: list[str] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Trajectories:
    """What one scenario's figures show. Arrays are (episodes, T), unless marked."""

    prices: Array  # (T,)
    expected: Array  # (T,) mean demand before anything is seen
    usual: Array  # (2, T), its 10% and 90% quantiles
    demand: Array
    forecast: Array  # the one-step forecast's mean
    shadow_price: Array  # the shrinking horizon's
    allocations: dict[str, Array]
    sales_only: bool

    def sold_out(self, agent: str) -> Mask:
        """Return an (episodes, T) mask of where the agent allocated something, and sold it all."""
        return (self.allocations[agent] > 0) & (self.demand >= self.allocations[agent])

    def cumulative_revenue(self, agent: str) -> Array:
        """Return the agent's (episodes, T) revenue up to and including each period."""
        return np.cumsum(self.prices * np.minimum(self.allocations[agent], self.demand), axis=1)
