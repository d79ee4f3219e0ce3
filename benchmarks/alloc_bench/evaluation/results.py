"""The results of `compare`, `online` and `backtest`: writing them, and reading them back."""

import gzip
import io
import json
import zlib
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints

from alloc_bench.evaluation.stored_values import as_type
from alloc_bench.evaluation.trajectories import Detail, trajectories_of
from alloc_bench.report.rows import SCORES, ResultRows, Row, flat_record
from alloc_bench.report.tables import all_tables, as_text
from alloc_env import InputError
from alloc_env.checks import MAX_FILE_BYTES, Array
from alloc_env.errors import require_extra
from alloc_env.files import (
    FORMAT,
    FilePath,
    decode,
    errors_prefixed_with,
    input_files,
    parse_document,
    read_bytes,
    write_atomically,
)
from alloc_support.markup import tables_as_html
from alloc_support.spreadsheet import as_csv

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Results(ResultRows):
    """What `compare`, `online` and `backtest` return. It prints as a table.

    `results["static"]` is that agent's row; with several scenarios, write
    `results["paper-50", "static"]`. A row's attributes are the keys that it has in the JSON.

    Attributes:
        rows: one for each agent and bound on each scenario.
        seed: of the demand paths.
        notes: what holds for all the rows.
        left_out: the `scenario`, `agent` and `reason` of each that did not apply.
        failures: likewise, of each that raised.
        calibration: in a backtest, how often demand fell below each forecast quantile.
        versions: of SeqAlloc and the libraries that it ran on.
        verdict: in a backtest, the `gain` over a spreadsheet rule, its parts, and its `text`.
        notices: in a backtest, what was assumed, changed or left out on the way.
    """

    _details: dict[str, Detail] = field(default_factory=dict, compare=False)
    # Results from an earlier release lack the later keys of a row, and are saved as they came.
    _row_keys: list[str] | None = field(default=None, compare=False)
    _inputs: tuple[Path, ...] = field(default=(), compare=False)  # which no output may replace

    def __getitem__(self, key: str | tuple[str, str]) -> Row:
        found = [row for row in self.rows if key in (row.agent, (row.scenario, row.agent))]
        if len(found) != 1:
            raise KeyError(f"{len(found)} rows match {key!r}; give an agent, or (scenario, agent)")
        return found[0]

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return tables_as_html(all_tables(self), self.notes)

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a line for each row, and the columns of results.csv."""
        require_extra("data", "pandas")
        import pandas as pd

        return pd.DataFrame([flat_record(row) for row in self.rows])

    def to_json(self) -> str:
        """Return the text that `save` writes."""
        document = {
            "format": FORMAT,
            "seed": self.seed,
            "versions": self.versions,
            "results": [self._as_document(row) for row in self.rows],
            "notes": self.notes,
            "left_out": [asdict(absence) for absence in self.left_out],
            "failures": [asdict(absence) for absence in self.failures],
            "calibration": self.calibration,
        }
        of_a_backtest = {"verdict": self.verdict, "notices": self.notices}
        document |= {key: value for key, value in of_a_backtest.items() if value is not None}
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def _as_document(self, row: Row) -> dict[str, Any]:
        """Return a row as JSON holds it, with only the stored keys if it was loaded."""
        document = asdict(row)
        return {key: document[key] for key in self._row_keys or document}

    def save(self, path: FilePath) -> None:
        """Write JSON to `path`, which `load_results` and `summarize` read; gzipped for `.gz`."""
        content = self.to_json().encode()
        if Path(path).suffix == ".gz":
            content = gzip.compress(content, mtime=0)
        was_loaded = self._row_keys is not None  # and so may be saved over its own file
        write_atomically(path, content, () if was_loaded else self._inputs)

    def allocations(self, agent: str | tuple[str, str]) -> Array:
        """Return the agent's (episodes, T) allocations.

        With several scenarios, give (scenario, agent).
        Every replayed episode is there. Of sampled episodes, at least the first 1,000 are.
        """
        row = self[agent]
        if row.agent == "ceiling" or row.scenario not in self._details:
            raise InputError(
                f"there are no allocations for {row.agent} on {row.scenario}: a total, a family, "
                "the ceiling, and results that were read from a file have none"
            )
        return self._details[row.scenario].outcomes[row.agent].allocations

    def write_returns(self, path: FilePath) -> None:
        """Write each episode's revenue to `path`, as CSV: scenario, agent, episode, revenue.

        Episodes count from 1, and share a number where they share a demand path. With a cost, the
        revenue is net of it. Results that were read from a file no longer hold them.
        """
        if self.rows and not self._details:
            raise InputError("results that were read from a file hold no returns")
        lines = (
            (scenario, agent, episode, revenue)
            for scenario, detail in self._details.items()
            for agent, outcome in detail.outcomes.items()
            if agent != "ceiling"  # it bounds the mean, and is no episode's revenue
            for episode, revenue in enumerate(outcome.revenue.tolist(), 1)
        )
        table = as_csv(["scenario", "agent", "episode", "revenue"], lines)
        write_atomically(path, table, self._inputs)

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html`, with `results.csv` and the figures beside it."""
        from alloc_bench.report.comparison_page import write_report  # matplotlib is slow to load

        drawn = {row.scenario for row in self.rows if row.runs is None}
        trajectories = {
            scenario: trajectories_of(detail.trial, detail.outcomes)
            for scenario, detail in self._details.items()
            if detail.trial and "oracle" in detail.outcomes and scenario in drawn
        }
        write_report(self, trajectories, folder, self._inputs)


def load_results(path: FilePath) -> Results:
    """Read stored results.

    Args:
        path: a file that `--json` or `Results.save` wrote, in this release or an earlier one.

    Returns:
        The results, without the single episodes behind them.
    """
    with errors_prefixed_with(path):
        document = parse_document(decode(_unpacked(read_bytes(path))))
        if "results" not in document:
            raise InputError('it has no "results", as compare, online and backtest write them')
        stored_rows = document["results"]
        rows = [_with_family(row) for row in as_type(stored_rows, list[Row], "results")]
        for index, row in enumerate(rows):
            _check_counts(row, f"results[{index}]")
        types = get_type_hints(ResultRows)
        others = {
            key: as_type(value, types.get(key, Any), key)
            for key, value in document.items()
            if key not in ("format", "results")
        }
        row_keys = list(dict.fromkeys(key for stored in stored_rows for key in stored))
        try:
            inputs = input_files([path])
            results = Results(rows, **others, _details={}, _row_keys=row_keys, _inputs=inputs)
            # These use what the types leave open, such as the calibration.
            str(results)
            results.to_json()
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"not the results of compare, online or backtest: {error}") from None
        return results


def _with_family(row: Row) -> Row:
    """Return `row` with its family and split, which release 0.3.0 kept only in its scenario."""
    if not row.is_of_a_family or row.family is not None:
        return row
    family, _, split = row.scenario.partition("/")
    return replace(row, family=family, split=split)


def _unpacked(content: bytes) -> bytes:
    """Return `content`, unpacked if it is gzipped."""
    if not content.startswith(b"\x1f\x8b"):  # how gzip begins
        return content
    try:
        with gzip.open(io.BytesIO(content)) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged: {error}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB")
    return content


def _check_counts(row: Row, place: str) -> None:
    """Raise if a row's counts disagree with its lists, which `summarize` takes as its scores."""
    if row.episodes < 1:
        raise InputError(f"{place}.episodes must be at least 1, not {row.episodes}")
    if row.run_shares is not None and len(row.run_shares) != row.runs:
        raise InputError(f"{place} has {len(row.run_shares)} run_shares, but runs is {row.runs}")
    if row.problem_shares is None:
        return
    for bound in SCORES:
        shares = row.problem_shares.get(bound, ())
        if row.share_of(bound) is not None and len(shares) != row.problems:
            raise InputError(
                f"{place} has {len(shares)} problem_shares of the {bound}, but problems is "
                f"{row.problems}"
            )
