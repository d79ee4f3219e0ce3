"""The account of a file's rows: each is kept, or set aside for a named reason."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alloc_env.checks import Array, Indices, Mask

# Reasons that long and wide form share.
A_TOTAL = "a total of other rows"
NOT_CHOSEN = "not chosen by --where"
SHARED = "also in an earlier file"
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


class Books:
    """The ledger while it is being written.

    Stages pass on `rows`, an array of row numbers, which only `set_aside` makes shorter.
    """

    def __init__(self, sources: Sequence[str], files: Indices, lines: Indices) -> None:
        self.sources, self.files, self.lines = sources, files, lines
        self.units: Array = np.zeros(len(lines))  # entered once the demand has been read
        self._reasons: dict[str, int] = {}
        self._fates = np.zeros(len(lines), np.int16)  # the number of a reason, or 0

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
        entries = []
        for reason, number in self._reasons.items():
            rows = gone[self._fates[gone] == number]
            if len(rows):
                first = rows.min()
                line, source = int(self.lines[first]), self.sources[self.files[first]]
                entries.append(SetAside(reason, len(rows), self._sum(rows), line, source))
        assert len(kept) + len(gone) == len(entered), "a row left without an entry in the ledger"
        total = self._sum(entered)
        return Ledger(len(entered), total, self._sum(kept), float(filled), entries, len(kept))

    def _sum(self, rows: Indices) -> float:
        return float(np.nansum(self.units[rows]))
