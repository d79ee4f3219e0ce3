"""The ledger of a file's rows: each is kept, or set aside for a named reason."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alloc_env.checks import Array, Indices, Mask

# Reasons that more than one stage gives.
A_TOTAL = "a total of other rows"
CLOSED = "its period is closed"
NOT_CHOSEN = "not chosen by --where"
SHARED = "also in an earlier file"
UNREADABLE_SERIES = "its series could not be read"
STILL_TO_COME = "still to come, with no demand yet"


@dataclass(frozen=True)
class SetAside:
    """The rows that were left out for one reason, and their units as `total`."""

    reason: str
    rows: int
    total: float
    first_line: int
    file: str  # that has the first line


@dataclass(frozen=True)
class Ledger:
    """`total` is `kept` plus all that is set aside, and `rows` likewise.

    Unless rows are averaged, the episodes sum to `kept` plus `filled`.
    """

    rows: int  # below the header, and not blank
    total: float
    kept: float
    filled: float
    set_aside: list[SetAside]
    kept_rows: int

    def summary(self) -> str:
        """One sentence on how many rows and units were kept."""
        text = (
            f"Kept {self.kept_rows:,} of {self.rows:,} rows, "
            f"and {in_figures(self.kept)} of {in_figures(self.total)} units"
        )
        if self.filled:
            text += f"; filled in {in_figures(self.filled)} more"
        return text + "."


def in_figures(units: float) -> str:
    """`units` as 1,234 or 1,234.50."""
    return f"{units:,.2f}".removesuffix(".00")


class OpenLedger:
    """The ledger while it is being written.

    Stages pass on `rows`, an array of row numbers, which only `set_aside` makes shorter. If the
    ledger is `by_cell`, those are the cells of a wide table. A line then counts as kept if any of
    its cells is, and otherwise under the reason of its first.
    """

    def __init__(
        self, sources: Sequence[str], files: Indices, lines: Indices, by_cell: bool = False
    ) -> None:
        self.sources, self.files, self.lines, self.by_cell = sources, files, lines, by_cell
        self.units: Array = np.zeros(len(lines))  # entered once the demand has been read
        self._reasons: dict[str, int] = {}
        self._fates = np.zeros(len(lines), np.int16)  # the number of a reason, or 0

    def of_cells(self, width: int) -> "OpenLedger":
        """A copy in which every row is split into `width` cells, and has no units yet."""
        cells = OpenLedger(self.sources, self.files.repeat(width), self.lines.repeat(width), True)
        cells._reasons, cells._fates = dict(self._reasons), self._fates.repeat(width)
        return cells

    def place(self, row: int) -> str:
        """The line and file of `row`, for a message."""
        return f"line {self.lines[row]} of {self.sources[self.files[row]]}"

    def set_aside(self, rows: Indices, leaving: Mask, reason: str) -> Indices:
        """Enter those `rows` that are `leaving` under `reason`, and return the others."""
        if not leaving.any():
            return rows
        self.write_off(rows[leaving], reason)
        return rows[~leaving]

    def write_off(self, rows: Indices, reason: str) -> None:
        """These rows add no units, though their stamps may still count. The first reason stands."""
        number = self._reasons.setdefault(reason, len(self._reasons) + 1)
        self._fates[rows[self._fates[rows] == 0]] = number

    def close(self, entered: Indices, survivors: Indices, filled: float) -> Ledger:
        """The ledger of the rows that `entered`, of which `survivors` reached an episode."""
        kept = survivors[self._fates[survivors] == 0]
        gone = entered[self._fates[entered] > 0]
        assert len(kept) + len(gone) == len(entered), "a row left without an entry in the ledger"
        counted, kept_rows = gone, len(kept)
        if self.by_cell:
            gone, kept_lines = np.sort(gone), np.unique(self._line_numbers(kept))
            lines, firsts = np.unique(self._line_numbers(gone), return_index=True)
            counted, kept_rows = gone[firsts[~np.isin(lines, kept_lines)]], len(kept_lines)
        entries = []
        for reason, number in self._reasons.items():
            rows = gone[self._fates[gone] == number]
            count, total = int(np.count_nonzero(self._fates[counted] == number)), self._sum(rows)
            if count or total:
                line, source = int(self.lines[rows.min()]), self.sources[self.files[rows.min()]]
                entries.append(SetAside(reason, count, total, line, source))
        size, total = kept_rows + len(counted), self._sum(entered)
        return Ledger(size, total, self._sum(kept), float(filled), entries, kept_rows)

    def _line_numbers(self, rows: Indices) -> Indices:
        return self.lines[rows] * len(self.sources) + self.files[rows]

    def _sum(self, rows: Indices) -> float:
        return float(np.nansum(self.units[rows]))
