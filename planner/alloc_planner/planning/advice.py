"""What `plan` returns, and its JSON format."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from alloc_env.files import FORMAT, FilePath, write_atomically
from alloc_planner.history.by_series import BySeries
from alloc_planner.planning.plan_tables import (
    heading_of,
    plan_csv,
    plan_table,
    plans_csv,
    series_table,
)
from alloc_planner.planning.plan_values import PlanValues
from alloc_support.text import first_rows, render, wrap


@dataclass(frozen=True)
class Advice(PlanValues):
    """A plan that prints as a table. Its fields are the keys of its JSON."""

    _inputs: tuple[Path, ...] = field(default=(), compare=False, repr=False)

    def __str__(self) -> str:
        return f"{wrap(heading_of([self]))}\n{render(plan_table(self))}"

    def to_json(self) -> str:
        """Return the text that `plan --json` writes."""
        return _as_json(_document(self))

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period to `path`, for a spreadsheet."""
        write_atomically(path, plan_csv(self), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with `plan.csv` and the figure."""
        from alloc_planner.planning import plan_page  # matplotlib is slow to load

        plan_page.write_plan_report(self, folder, self._inputs)


class AdviceBySeries(BySeries[Advice]):
    """A dict of `Advice`, with its methods for all the series together."""

    def __init__(self, found: BySeries[Advice]) -> None:
        super().__init__(found, found.failures, found.ended, found.notices)
        self._inputs = {file for advice in found.values() for file in advice._inputs}

    def __str__(self) -> str:
        shown = first_rows(series_table(self), "--out, --json and --report have them all")
        return f"{wrap(heading_of([*self.values()]))}\n{render(shown)}"

    def to_json(self) -> str:
        """Return the text that `plan --series --json` writes."""
        document = {
            "format": FORMAT,
            "series": {name: _document(advice) for name, advice in self.items()},
            "failures": self.failures,
            "ended": self.ended,
            "notices": self.notices,
        }
        return _as_json(document)

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period of each series to `path`."""
        write_atomically(path, plans_csv(self), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`; it draws the first few series."""
        from alloc_planner.planning import plan_page  # matplotlib is slow to load

        plan_page.write_plans_report(self, folder, self._inputs)


def _document(advice: Advice) -> dict[str, Any]:
    return {"format": FORMAT} | {key.name: getattr(advice, key.name) for key in fields(PlanValues)}


def _as_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
