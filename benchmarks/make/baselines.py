"""Rebuilds the shipped results of every track, and prints the protocol's tables from them.

Policies and finished evaluations are kept in runs/baselines, so the script resumes where it was
stopped. Delete that folder after changing the code. With --tables, it only prints.
"""

import sys
from collections import defaultdict
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from alloc_agents import train
from alloc_bench import Results, compare, load_results, online
from alloc_bench.evaluation.shipped_results import SHIPPED
from measure.doc_tables import percent, show

RUNS = Path(__file__).parents[2] / "runs" / "baselines"
SCENARIOS = ("paper-20", "markov-20", "presale-20")
UNKNOWN = ("paper-20", "markov-20", "bikes-24")
SEEDS = range(3)
METHODS = {
    "pathwise": ("pathwise", 4_000_000),
    "plain-ppo-400k": ("plain-ppo", 400_000),
    "plain-ppo-4M": ("plain-ppo", 4_000_000),
}
TABULATED = [
    *("lookahead", "probing", "shrinking-horizon", "static", "ppo", *METHODS),
    *("refit", "refit-on-sales", "gradient", "even"),
]


class Track(NamedTuple):
    name: str
    family: str | None
    sales_only: bool

    def policy(self, task: str, method: str, seed: int) -> Path:
        return RUNS / self.name / f"{task}.{method}.seed-{seed}.npz"

    def train(self, method: str) -> None:
        agent, steps = METHODS[method]
        for task, seed in product([self.family] if self.family else SCENARIOS, SEEDS):
            out = self.policy(task, method, seed)
            where: Any = {"family" if self.family else "scenario": task}
            train(**where, agent=agent, out=out, steps=steps, seed=seed, sales_only=self.sales_only)
            print("trained", out.relative_to(RUNS), flush=True)

    def score(self, methods: list[str]) -> None:
        """The planners that `compare` plays by default, and then each seed of each method."""
        evaluations: list[tuple[str, dict[str, Any]]]
        if self.family:
            splits = ("test", "shifted")
            evaluations = [(self.family, {"family": self.family, "split": each}) for each in splits]
        else:
            evaluations = [(each, {"scenarios": each, "episodes": 10_000}) for each in SCENARIOS]
        results = Results([], 0)
        for task, options in evaluations:
            options |= {"sales_only": self.sales_only, "keep": RUNS / "kept"}
            runs = product(methods, SEEDS)
            files = {f"{each}.seed-{seed}": self.policy(task, each, seed) for each, seed in runs}
            planners, learned = compare(**options), compare(agents=files, **options)
            assert not planners.failures + learned.failures, planners.failures + learned.failures
            results.rows.extend(
                [*(row for row in learned.rows if row.agent in files), *planners.rows]
            )
            results.left_out.extend(planners.left_out)
        results.save(SHIPPED / f"{self.name}.json.gz")


TRACKS = (
    Track("demand-seen", None, False),
    Track("sales-only", None, True),
    Track("markov", "markov", False),
    Track("presale", "presale", True),
)


def score_online_learners(sales_only: bool) -> None:
    name = f"model-unknown{'-sales-only' if sales_only else ''}.json.gz"
    if not (RUNS / name).exists():
        results = online(UNKNOWN, episodes=100, runs=20, sales_only=sales_only)
        assert not results.failures, results.failures
        results.save(RUNS / name)
    load_results(RUNS / name).save(SHIPPED / name)


def print_table(names: list[str], share: str) -> None:
    """From these shipped files. With several seeds, their mean and half of their range."""
    shares: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        for row in load_results(SHIPPED / f"{name}.json.gz").rows:
            value = row.share_of_optimum if row.problems else getattr(row, f"share_of_{share}")
            by_column = shares[row.agent.partition(".seed-")[0]]
            by_column[row.scenario + (", sales" if row.runs and row.sales_only else "")].append(
                value
            )
            if row.scenario == "presale-20" and row.sales_only:
                by_column["presale-20, of the optimum"].append(row.share_of_optimum)

    def cell(seeds: list[float]) -> str:
        spread = (min(seeds), max(seeds)) if len(seeds) > 1 else None
        return percent(fmean(seeds), spread, places=1) if seeds else ""

    columns = list(shares["shrinking-horizon"])
    shown = [method for method in TABULATED if method in shares]
    show(["%", *columns], ([each, *(cell(shares[each][c]) for c in columns)] for each in shown))


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--tables"]):
        sys.exit(__doc__)
    if not sys.argv[1:]:
        for track in TRACKS:
            for method in METHODS:
                track.train(method)
            track.score(list(METHODS))
        for sales_only in (False, True):
            score_online_learners(sales_only)
    print_table(["demand-seen", "markov"], "ceiling")
    print_table(["sales-only", "presale"], "ceiling")
    print_table(["model-unknown", "model-unknown-sales-only"], "oracle")
