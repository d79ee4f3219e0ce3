"""A value for each of many series, with what became of the series that have none."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from alloc_env.errors import InputError

Value = TypeVar("Value")


class SeriesEnded(InputError):
    """A series stopped for good on `last_day`. Among many series, that is no fault of the run."""

    def __init__(self, last_row: np.datetime64) -> None:
        super().__init__(last_row)
        self.last_day = str(last_row.astype("M8[D]"))

    def __str__(self) -> str:
        return (
            f"silent since {self.last_day}, far longer than ever before, so the series is taken "
            "to have ended and is not planned"
        )


class BySeries(dict[str, Value]):
    """A dict with a value for each series, by name.

    Attributes:
        failures: the reason for each series that has no value.
        ended: the last day of each of those that has no value because it has ended.
        notices: what was assumed, changed or left out, grouped by kind.
    """

    def __init__(
        self,
        values: Mapping[str, Value],
        failures: Mapping[str, str] | None = None,
        ended: Mapping[str, str] | None = None,
        notices: Iterable[str] = (),
    ) -> None:
        super().__init__(values)
        self.failures = dict(failures or {})
        self.ended = dict(ended or {})
        self.notices = list(notices)

    @property
    def errors(self) -> dict[str, str]:
        """The `failures` of the series that have not simply ended."""
        return {name: reason for name, reason in self.failures.items() if name not in self.ended}
