"""What `compare` and `backtest` return, and its JSON format."""

import json
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

from alloc_bench.judging.statistics import Interval
from alloc_bench.judging.trials import Outcome, Trial
from alloc_env import InputError
from alloc_env.files import (
    FORMAT,
    FilePath,
    decode,
    errors_prefixed_with,
    parse_document,
    read_bytes,
    write_atomically,
)


@dataclass(frozen=True)
class Row:
    """One agent or bound on one scenario. Shares are fractions; what was not computed is None."""

    scenario: str
    agent: str
    episodes: int
    mean: float
    std: float | None
    ci95: Interval | None
    share_of_oracle: float | None = None
    share_of_oracle_ci95: Interval | None = None
    share_of_ceiling: float | None = None
    share_of_ceiling_ci95: Interval | None = None
    ceiling_kind: str | None = None
    difference: float | None = None  # from the shrinking horizon, on the same paths
    difference_ci95: Interval | None = None
    expected_revenue: float | None = None
    expected_difference: float | None = None
    expected_difference_ci95: Interval | None = None
    sees_future: bool | None = None
    problem_hash: str | None = None
    assumed: str | None = None  # the scenario whose demand model the agent was given instead
    note: str | None = None


@dataclass(frozen=True)
class Absence:
    """Why a row is missing."""

    scenario: str
    agent: str
    reason: str


@dataclass(frozen=True)
class Detail:
    """The episodes behind one scenario's rows, for the figures. A refit begins a new trial."""

    trials: list[Trial]
    outcomes: dict[str, Outcome]


def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("seqalloc", "gymnasium", "numpy", "scipy")}


@dataclass(frozen=True, repr=False)
class Results:
    """Prints as a table. `results["static"]` is that agent's row; with several scenarios, write
    `results["paper-50", "static"]`.
    """

    rows: list[Row]
    seed: int
    notes: list[str] = field(default_factory=list)
    left_out: list[Absence] = field(default_factory=list)
    failures: list[Absence] = field(default_factory=list)
    calibration: list[dict[str, Any]] | None = None
    versions: dict[str, str] = field(default_factory=_versions)
    _details: dict[str, Detail] = field(default_factory=dict, compare=False)

    def __getitem__(self, key: str | tuple[str, str]) -> Row:
        found = [row for row in self.rows if key in (row.agent, (row.scenario, row.agent))]
        if len(found) != 1:
            raise KeyError(f"{len(found)} rows match {key!r}; give an agent, or (scenario, agent)")
        return found[0]

    def __repr__(self) -> str:
        from alloc_bench.report.tables import as_text

        return as_text(self)

    def to_json(self) -> str:
        document = {
            "format": FORMAT,
            "seed": self.seed,
            "versions": self.versions,
            "results": [asdict(row) for row in self.rows],
            "notes": self.notes,
            "left_out": [asdict(absence) for absence in self.left_out],
            "failures": [asdict(absence) for absence in self.failures],
            "calibration": self.calibration,
        }
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def save(self, path: FilePath) -> None:
        write_atomically(path, self.to_json())

    def write_report(self, folder: FilePath) -> None:
        """Write a self-contained `index.html`, with `results.csv` and the figures beside it."""
        from alloc_bench.report.page import write_report

        write_report(self, folder, self._details)


def load_results(path: FilePath) -> Results:
    """Read what `--json` or `Results.save` wrote."""
    with errors_prefixed_with(path):
        document = parse_document(decode(read_bytes(path)))
        del document["format"]
        try:
            rows = [
                Row(**{k: tuple(v) if isinstance(v, list) else v for k, v in row.items()})  # type: ignore[arg-type]
                for row in document.pop("results")
            ]
            for key in ("left_out", "failures"):
                document[key] = [Absence(**absence) for absence in document.get(key, [])]
            results = Results(rows, **document)
            str(results)  # which uses each field as its type
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"not the results of compare or backtest: {error}") from None
        return results
