"""What `plan` returns, and its JSON format."""

import json
from dataclasses import asdict, dataclass

from alloc_env.files import FORMAT, FilePath, write_atomically
from alloc_planner.forecasting.per_series import BySeries
from alloc_planner.planning.plan_tables import heading_of, plan_csv, plan_table, series_table
from alloc_planner.planning.plan_values import PlanValues
from alloc_support.text import first_rows, render, wrap


@dataclass(frozen=True)
class Advice(PlanValues):
    """Prints as a table. Its fields are the keys of its JSON."""

    def __str__(self) -> str:
        return f"{wrap(heading_of([self]))}\n{render(plan_table(self))}"

    def to_json(self) -> str:
        """The text that `plan --json` writes."""
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=1, allow_nan=False) + "\n"

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period to `path`, for a spreadsheet."""
        write_atomically(path, plan_csv(self), self.sources)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`, with `plan.csv` and the figure."""
        from alloc_planner.planning.plan_page import write_plan_report  # matplotlib is slow to load

        write_plan_report(self, folder, self.sources)


class AdviceBySeries(BySeries[Advice]):
    """A dict of `Advice`, with its methods for all the series together."""

    def __init__(self, found: BySeries[Advice], notices: list[str]) -> None:
        super().__init__(found, found.failures)
        self.notices = notices  # of the whole file and of its series, grouped by kind

    def __str__(self) -> str:
        table = series_table(self, self.failures)
        shown = first_rows(table, "--out, --json and --report have them all")
        return f"{wrap(heading_of([*self.values()]))}\n{render(shown)}"

    def to_json(self) -> str:
        """The text that `plan --series --json` writes."""
        series = {name: {"format": FORMAT, **asdict(advice)} for name, advice in self.items()}
        document = {"format": FORMAT, "series": series, "failures": self.failures}
        return json.dumps(document | {"notices": self.notices}, indent=1, allow_nan=False) + "\n"

    def write_csv(self, path: FilePath) -> None:
        """Write a row for each coming period of each series to `path`."""
        write_atomically(path, plan_csv(self), self._inputs())

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html` into `folder`; it draws the first few series."""
        from alloc_planner.planning.plan_page import (
            write_plans_report,  # matplotlib is slow to load
        )

        write_plans_report(self, self.failures, self.notices, folder, self._inputs())

    def _inputs(self) -> set[str]:
        return {source for advice in self.values() for source in advice.sources}
