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
        """Return one sentence on how many rows and units were kept."""
        text = (
            f"Kept {self.kept_rows:,} of {self.rows:,} rows, "
            f"and {in_figures(self.kept)} of {in_figures(self.total)} units"
        )
        if self.filled:
            text += f"; filled in {in_figures(self.filled)} more"
        return text + "."


def in_figures(units: float) -> str:
    """Return `units` as text, such as 1,234 or 1,234.50."""
    return f"{units:,.2f}".removesuffix(".00")


class OpenLedger:
    """The ledger while it is being written. It knows each row by its id, which counts from 0.

    If the ledger is `by_cell`, its rows are the cells of a wide table. A line then counts as kept
    if any of its cells is, and otherwise under the reason of its first.
    """

    def __init__(
        self, sources: Sequence[str], files: Indices, lines: Indices, by_cell: bool = False
    ) -> None:
        self.sources, self.files, self.lines, self.by_cell = sources, files, lines, by_cell
        self.units: Array = np.zeros(len(lines))  # entered once the demand has been read
        self._reasons: dict[str, int] = {}
        self._fates = np.zeros(len(lines), np.int16)  # the number of a reason, or 0

    def of_cells(self, width: int) -> "OpenLedger":
        """Return a copy in which every row is split into `width` cells, and has no units yet."""
        cells = OpenLedger(self.sources, self.files.repeat(width), self.lines.repeat(width), True)
        cells._reasons, cells._fates = dict(self._reasons), self._fates.repeat(width)
        return cells

    def place(self, row: int) -> str:
        """Return the line and file of `row`, as in "line 7 of sales.csv"."""
        return f"line {self.lines[row]} of {self.sources[self.files[row]]}"

    def set_aside(self, ids: Indices, leaving: Mask, reason: str) -> Indices:
        """Return `ids` without those that are `leaving`, which are entered under `reason`."""
        if not leaving.any():
            return ids
        self.write_off(ids[leaving], reason)
        return ids[~leaving]

    def write_off(self, ids: Indices, reason: str) -> None:
        """Enter the rows with these `ids` under `reason`, unless they have a reason already.

        They then add no units, though a stage may keep them for their stamps.
        """
        number = self._reasons.setdefault(reason, len(self._reasons) + 1)
        self._fates[ids[self._fates[ids] == 0]] = number

    def close(self, entered: Indices, survivors: Indices, filled: float) -> Ledger:
        """Return the ledger of the rows that `entered`, of which `survivors` reached an episode."""
        kept = survivors[self._fates[survivors] == 0]
        gone = entered[self._fates[entered] > 0]
        assert len(kept) + len(gone) == len(entered), "a row left without an entry in the ledger"
        kept_rows, lines_gone = len(kept), gone  # each line is counted by one of its rows
        if self.by_cell:
            gone, kept_lines = np.sort(gone), np.unique(self._line_keys(kept))
            lines, firsts = np.unique(self._line_keys(gone), return_index=True)
            kept_rows, lines_gone = len(kept_lines), gone[firsts[~np.isin(lines, kept_lines)]]
        entries = []
        for reason, number in self._reasons.items():
            ids = gone[self._fates[gone] == number]
            count, total = int(np.count_nonzero(self._fates[lines_gone] == number)), self._sum(ids)
            if count or total:
                line, source = int(self.lines[ids.min()]), self.sources[self.files[ids.min()]]
                entries.append(SetAside(reason, count, total, line, source))
        return Ledger(
            rows=kept_rows + len(lines_gone),
            total=self._sum(entered),
            kept=self._sum(kept),
            filled=float(filled),
            set_aside=entries,
            kept_rows=kept_rows,
        )

    def _line_keys(self, ids: Indices) -> Indices:
        """Return a number for each of `ids`, equal for cells on the same line of the same file."""
        return self.lines[ids] * len(self.sources) + self.files[ids]

    def _sum(self, ids: Indices) -> float:
        """Return the units of the rows with these `ids`, with blanks as 0."""
        return float(np.nansum(self.units[ids]))
