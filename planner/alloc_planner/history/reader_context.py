"""What every stage of reading is told about the file: its form, its options and its ledger."""

from dataclasses import dataclass
from enum import Enum, auto

from alloc_env.checks import Mask
from alloc_planner.history.files.table import FileTable
from alloc_planner.history.ledger import OpenLedger
from alloc_planner.history.options import Options
from alloc_planner.history.parsing.time_units import Ticks
from alloc_planner.history.records import Rows
from alloc_planner.history.timeline import Listed


class Form(Enum):
    """What one line of a file stands for."""

    LONG = auto()  # a period, a part of one, or a sale; the calendar gives its episode
    NAMED = auto()  # the same, but a column names its episode
    DATES_ACROSS = auto()  # a series, with a date above each cell
    SERIES_ACROSS = auto()  # a period or a sale, with a series' name above each cell
    WIDE = auto()  # an episode, with a period in each cell

    @classmethod
    def asked_for(cls, options: Options) -> "Form":
        """Return the form that `options` describe."""
        if options.series_columns:
            return cls.SERIES_ACROSS
        if options.episode_by:
            return cls.NAMED
        if options.time:
            return cls.LONG
        return cls.DATES_ACROSS if options.episode else cls.WIDE

    @property
    def has_a_record_per_cell(self) -> bool:
        """Whether one line of the file becomes many records, one for each cell of demand."""
        return self in (Form.DATES_ACROSS, Form.SERIES_ACROSS, Form.WIDE)


@dataclass(frozen=True)
class ReaderContext:
    """The facts that hold for a whole file once it is parsed. Only the ledger changes later."""

    form: Form
    options: Options
    ledger: OpenLedger
    headings: dict[str, list[str]]  # of the columns that each option names
    table: FileTable | None = None  # the text of the rows, by their ids; None in wide form
    listed: Listed | None = None  # the episodes that the file names; None on a regular grid
    stamps_mark_ends: bool = False  # a row's stamp is the end of its interval, not the start
    prices_follow_sales: bool = False  # they come from line totals, so are not known in advance

    @property
    def is_dated(self) -> bool:
        """Whether the rows' times are true times, and not only an order."""
        return self.listed is None or self.listed.is_dated

    def inside_intervals(self, stamps: Ticks) -> Ticks:
        """Return, for each of `stamps`, a moment inside the interval that it stands for."""
        return stamps - 1 if self.stamps_mark_ends else stamps

    def set_aside(self, rows: Rows, leaving: Mask, reason: str) -> Rows:
        """Return `rows` without those that are `leaving`, which the ledger gets under `reason`."""
        if not leaving.any():
            return rows
        self.ledger.write_off(rows.ids[leaving], reason)
        return rows.take(~leaving)
