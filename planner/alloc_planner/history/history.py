"""What reading gives: episodes of demand, with their dates and their ledger. Needs no pandas."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.checks import Array, Mask
from alloc_planner.history.by_series import BySeries
from alloc_planner.history.files.headers import find_header
from alloc_planner.history.ledger import Ledger
from alloc_planner.history.parsing.dates import WEEKDAYS
from alloc_planner.history.previews import demand_table, ledger_table, series_table
from alloc_support.markup import tables_as_html

if TYPE_CHECKING:
    import pandas as pd

USING = "using "  # before the name of such a column, in a table
_NEW_FOR = np.timedelta64(28, "D")

Times = NDArray[np.datetime64]
Values = NDArray[Any]  # numbers with NaN where missing, or categories as str with "" where missing


@dataclass(frozen=True, eq=False)
class Unfinished:
    """The periods that are over, of the episode that a history ends inside. There may be none."""

    label: str
    demand: Array  # (periods so far,), NaN in a gap that --fill has not filled
    sold_out: Mask | None = None
    stock: Array | None = None


@dataclass(frozen=True, eq=False)
class Coming:
    """What is known in advance of an episode that may be planned. Each array is (periods,)."""

    label: str
    start: np.datetime64 | None = None
    using: dict[str, Values] = field(default_factory=dict)
    closed: Mask | None = None
    prices: Array | None = None  # NaN where its rows give none
    costs: Array | None = None  # likewise
    times: Times | None = None  # when each begins; NaT for a day that the month lacks


@dataclass(frozen=True)
class Layout:
    """How the file was understood."""

    form: str  # "meter", "log", "named" (by --episode-by) or "wide"
    columns: dict[str, list[str]] = field(default_factory=dict)  # their headings, by option
    period: str | None = None  # its length in words, where there is a calendar


@dataclass(frozen=True, eq=False)
class History:
    """Whole episodes, oldest first. Each matrix is (episodes, periods).

    Attributes:
        demand: or the sales, where `sold_out` is given.
        prices: NaN where unknown.
        name: labels what is fitted to it.
        sold_out: where demand was at least the sales.
        stock: each period's allocation; NaN where unknown.
        using: the matrix of each column that is known in advance.
        episodes: their labels; numbered from 1 if not given.
        periods: likewise.
        starts: (episodes,) when each began, where there is a calendar.
        kind: "day", "week", "month" or "year", where there is a calendar.
        unfinished: what was seen of the episode that the history ends inside.
        coming: what is known of the unfinished episode, or else of the next that is open.
        last: the last value in the coming episode of each column in `last_of`, or NaN.
        ledger: what became of every row and unit that was read.
        layout: the file's form, its columns and the period's length.
        closed: where the shop was shut. Demand is 0 there. An episode that was closed throughout
            is left out.
        interpolated: where demand was not recorded, but filled in from its neighbours.
        costs: what an allocated unit cost; NaN where unknown.
        now: where the whole file's demand ends, or the time given as `now`; None without dates.
        following: what is known of the next open episode after the unfinished one.
        ended: the time of the last row, if the series has been silent far longer than ever before.
        sources: the names of the files that were read.
        notices: what reading assumed, changed or left out, in sentences.
        now_given: whether `now` was given, as against where the file happens to end.
        data_end: where the demand that was read ends: `now`, unless that was given as later.
        spans: (episodes, 2) when each began and ended, where episodes may overlap in time.
        files: the real paths of the files that were read, which no output may replace.
        is_daily: whether each episode is one day with one period. Days that were closed, or whose
            demand is unknown, are left out. `coming` is then the same day for all of a file's
            series, and may be closed for one of them.
        launched: the first day of a daily history whose product went on sale after the file began.
        key: the series' value in each column of `series`, by heading.
        prices_follow_sales: whether `prices` come from line totals, and so were not known ahead.
        unused: as `using`, for the columns with few values that no option names.
    """

    demand: Array
    prices: Array | None = None
    name: str = "history"
    sold_out: Mask | None = None
    stock: Array | None = None
    using: dict[str, Values] = field(default_factory=dict)
    episodes: list[str] = field(default_factory=list)
    periods: list[str] = field(default_factory=list)
    starts: Times | None = None
    kind: str | None = None
    unfinished: Unfinished | None = None
    coming: Coming | None = None
    last: dict[str, float] = field(default_factory=dict)
    ledger: Ledger | None = None
    layout: Layout | None = None
    closed: Mask | None = None
    interpolated: Mask | None = None
    costs: Array | None = None
    now: np.datetime64 | None = None
    following: Coming | None = None
    ended: np.datetime64 | None = None
    sources: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    now_given: bool = False
    data_end: np.datetime64 | None = None
    spans: Times | None = None
    files: tuple[Path, ...] = ()
    is_daily: bool = False
    launched: np.datetime64 | None = None
    key: dict[str, str] = field(default_factory=dict)
    prices_follow_sales: bool = False
    unused: dict[str, Values] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for labels, size in zip(("episodes", "periods"), self.demand.shape, strict=True):
            if not getattr(self, labels):
                object.__setattr__(self, labels, [str(number + 1) for number in range(size)])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle, which may be of a release that lacked some fields."""
        self.__dict__.update({"key": {}, "unused": {}} | state)

    @property
    def is_new(self) -> bool:
        """Whether the product was launched in the four weeks before the coming day."""
        if self.launched is None or self.coming is None or self.coming.start is None:
            return False
        return bool(self.coming.start - self.launched <= _NEW_FOR)

    def _repr_html_(self) -> str:
        """Return the tables that a notebook shows."""
        ledger = [] if self.ledger is None else [ledger_table(self.ledger)]
        return tables_as_html([demand_table(self), *ledger], self.notices)

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each period of each whole episode.

        Its columns are `episode`, `period`, `demand`, and those of `price`, `cost`, `sold_out`,
        `stock`, `closed` and "using NAME" that the history has. A daily history has a `date` too.
        """
        import pandas as pd

        columns: dict[str, Any] = {
            "episode": np.repeat(self.episodes, len(self.periods)),
            "period": np.tile(self.periods, len(self.episodes)),
            "demand": self.demand.ravel(),
        }
        columns |= {name: matrix.ravel() for name, matrix in self.other_columns().items()}
        if self.is_daily:
            columns = {"date": pd.to_datetime(self.episodes)} | columns
        return pd.DataFrame(columns)

    def other_columns(self) -> dict[str, Values]:
        """Return the matrices that the history has beside demand, by their headings in a table."""
        matrices = {
            "price": self.prices,
            "cost": self.costs,
            "sold_out": self.sold_out,
            "stock": self.stock,
            "closed": self.closed,
        }
        using = {USING + name: values for name, values in self.using.items()}
        return {name: values for name, values in matrices.items() if values is not None} | using

    def per_period(self, values: Any) -> Any:
        """Return those of a week's seven `values` that belong to the periods, which are weekdays.

        The seven begin on the weekday that the week does. Any other `values` are returned as they
        are.
        """
        if self.kind != "week" or self.starts is None or np.shape(values) != (7,):
            return values
        names, days = [name[:3] for name in WEEKDAYS], [label[:3].lower() for label in self.periods]
        if len(days) == 7 or not set(days) <= set(names):
            return values
        first = self.starts[0].astype("M8[D]").item().weekday()
        return np.asarray(values)[[(names.index(day) - first) % 7 for day in days]]

    def names_column(self, option: str, name: str) -> bool:
        """Return whether `name` means the column that was read for an `option` such as "price"."""
        headings = self.layout.columns.get(option, []) if self.layout else []
        return find_header([headings], [name]) is not None

    def first(self, episodes: int) -> "History":
        """Return the earliest `episodes`, and nothing that was known only later."""

        def cut(values: Any) -> Any:
            return None if values is None else values[:episodes]

        return replace(
            self,
            demand=cut(self.demand),
            prices=cut(self.prices),
            sold_out=cut(self.sold_out),
            stock=cut(self.stock),
            closed=cut(self.closed),
            interpolated=cut(self.interpolated),
            costs=cut(self.costs),
            using={column: cut(values) for column, values in self.using.items()},
            unused={column: cut(values) for column, values in self.unused.items()},
            episodes=cut(self.episodes),
            starts=cut(self.starts),
            spans=cut(self.spans),
            unfinished=None,
            coming=None,
            following=None,
            last={},
            ledger=None,
        )


class Histories(BySeries[History]):
    """The series of one file by name, with why the others could not be read, and its ledger."""

    def __init__(
        self,
        histories: dict[str, History],
        failures: dict[str, str],
        ledger: Ledger,
        ended: dict[str, str] | None = None,
    ) -> None:
        super().__init__(histories, failures, ended)
        self.ledger = ledger
        first = next(iter(histories.values()), None)
        self.now = None if first is None else first.now
        self.sources = [] if first is None else first.sources

    def _repr_html_(self) -> str:
        """Return the tables that a notebook shows."""
        return tables_as_html([series_table(self), ledger_table(self.ledger)], self.notices)

    def to_frame(self) -> "pd.DataFrame":
        """Return the frames of all the histories, one below the other, with a column `series`."""
        import pandas as pd

        frames = {name: history.to_frame() for name, history in self.items()}
        frame = pd.concat(frames, names=["series"]).reset_index("series").reset_index(drop=True)
        if "closed" in frame:  # a series that is never closed has no such column
            frame["closed"] = frame["closed"].eq(True)
        return frame
