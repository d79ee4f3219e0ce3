"""What `plan` returns, and its JSON format."""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alloc_env.errors import require_extra
from alloc_env.files import FORMAT, FilePath, write_atomically
from alloc_planner.history.by_series import BySeries
from alloc_planner.planning.plan_tables import (
    Spreadsheet,
    heading_of,
    plan_spreadsheet,
    plan_table,
    series_spreadsheet,
    series_table,
)
from alloc_planner.planning.plan_values import PlanValues
from alloc_planner.planning.sheet import Line, Product, Sheet
from alloc_support.markup import tables_as_html
from alloc_support.text import first_rows, render, wrap

if TYPE_CHECKING:
    import pandas as pd

# The pages are imported where they are written, since matplotlib is slow to load.


@dataclass(frozen=True)
class Advice(PlanValues):
    """A plan that prints as a table. Its fields are the keys of its JSON."""

    _inputs: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    _product: Product | None = field(default=None, compare=False, repr=False)  # on a daily sheet

    def __str__(self) -> str:
        if sheet := self._sheet():
            return f"{sheet}\n{wrap(self.why)}"
        return f"{wrap(heading_of([self]))}\n{render(plan_table(self))}"

    def _repr_html_(self) -> str:
        if sheet := self._sheet():
            return sheet.as_html()
        return tables_as_html([plan_table(self)], heading=heading_of([self]))

    def to_json(self) -> str:
        """Return the text that `plan --json` writes."""
        return _as_json(_document(self))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each coming period, with the columns of the CSV file."""
        return _as_frame(plan_spreadsheet(self))

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period to `path`, for a spreadsheet."""
        write_atomically(path, plan_spreadsheet(self).as_csv(), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with `plan.csv` and the figure."""
        from alloc_planner.planning import plan_page, sheet_page

        if sheet := self._sheet():
            sheet_page.write_sheet(sheet, plan_spreadsheet(self).as_csv(), folder, self._inputs)
        else:
            plan_page.write_plan_report(self, folder, self._inputs)

    def _sheet(self) -> Sheet | None:
        """Return this plan as a daily sheet, or None if its episode has several periods."""
        if self._product is None:
            return None
        return Sheet([Line(self._product, self)], ended={}, errors={}, notices=self.notices)


class AdviceBySeries(BySeries[Advice]):
    """A dict of `Advice`, with its methods for all the series together."""

    def __init__(self, found: BySeries[Advice], more_notices: list[str]) -> None:
        super().__init__(found, found.failures, found.ended, [*found.notices, *more_notices])
        self._inputs = {file for advice in found.values() for file in advice._inputs}

    def __str__(self) -> str:
        if sheet := self._sheet():
            return str(sheet)
        shown = first_rows(series_table(self), "--out, --json and --report have them all")
        return f"{wrap(heading_of([*self.values()]))}\n{render(shown)}"

    def _repr_html_(self) -> str:
        if sheet := self._sheet():
            return sheet.as_html()
        return tables_as_html([series_table(self)], heading=heading_of([*self.values()]))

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

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each coming period of each series, with the columns of the CSV file."""
        return _as_frame(series_spreadsheet(self))

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period of each series to `path`."""
        write_atomically(path, series_spreadsheet(self).as_csv(), self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with `plan.csv` and a few figures."""
        from alloc_planner.planning import plan_page, sheet_page

        if sheet := self._sheet():
            sheet_page.write_sheet(sheet, series_spreadsheet(self).as_csv(), folder, self._inputs)
        else:
            plan_page.write_plans_report(self, folder, self._inputs)

    def _sheet(self) -> Sheet | None:
        """Return these plans as a daily sheet, or None if an episode has several periods."""
        lines = [Line(advice._product, advice) for advice in self.values() if advice._product]
        return (
            Sheet(lines, self.ended, self.errors, self.notices) if len(lines) == len(self) else None
        )


def _as_frame(spreadsheet: Spreadsheet) -> "pd.DataFrame":
    require_extra("data", "pandas")
    import pandas as pd

    return pd.DataFrame(spreadsheet.rows, columns=spreadsheet.columns)


def _document(advice: Advice) -> dict[str, Any]:
    return {"format": FORMAT} | {key.name: getattr(advice, key.name) for key in fields(PlanValues)}


def _as_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
