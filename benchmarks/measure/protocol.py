"""Prints the protocol's tables from the shipped results, and draws its figure."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from alloc_agents.learning.policy import POOLED_LEARNERS, read_policy
from alloc_bench import load_results
from alloc_bench.evaluation.methods import method_and_seed
from alloc_bench.evaluation.shipped_results import SHIPPED
from alloc_bench.report import figures
from alloc_bench.report.rows import Row
from alloc_support.page import drawing
from make.rungs import EVALUATIONS, RECIPES, RUNGS, RUNGS_IN_FILE
from measure.doc_tables import percent, show

FIGURE = Path(__file__).parents[2] / "docs" / "rungs.png"
PLANNERS = ("lookahead", "probing", "shrinking-horizon", "static")
TABULATED = (
    *PLANNERS,
    *("pooled-pathwise", "pooled-ppo", "pooled-ppo-12M"),
    *("ppo", "pathwise", "plain-ppo-400k", "plain-ppo-4M"),
    *("refit", "refit-on-sales", "gradient", "even"),
)
BEYOND_TEST = (*PLANNERS, "pooled-pathwise", "pooled-ppo")
HEADINGS = {
    "demand-seen": "1. demand seen",
    "belief": "2. sales and belief",
    "sales-alone": "3. sales alone",
    "markov": "`markov`",
}

Column = list[tuple[Row, float | None]]  # each row with its share


def shipped_rows(name: str) -> list[Row]:
    return load_results(SHIPPED / f"{name}.json.gz").rows


def print_table(
    corner: str, columns: dict[str, Column], methods: tuple[str, ...] = TABULATED
) -> None:
    """Print a line for each method. Several seeds give their mean, and half of their range."""
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for heading, column in columns.items():
        for row, share in column:
            if share is not None:
                shares[method_and_seed(row)[0].name][heading].append(share)

    def cell(seeds: list[float]) -> str:
        spread = (min(seeds), max(seeds)) if len(seeds) > 1 else None
        return percent(fmean(seeds), spread, places=1) if seeds else ""

    shown = [method for method in methods if method in shares]
    show([corner, *columns], ([each, *(cell(shares[each][c]) for c in columns)] for each in shown))


def rung_columns(split: str, horizon: int) -> dict[str, Column]:
    """Return a column for each rung. A planner works the belief out, so it is on both rungs."""
    return {
        HEADINGS[rung]: [
            (row, row.share_of_optimum)
            for row in shipped_rows(name)
            if (row.split, row.horizon) == (split, horizon)
            and (row.agent in PLANNERS or row.belief == RUNGS[rung].belief)
        ]
        for name, rungs in RUNGS_IN_FILE.items()
        for rung in rungs
    }


def scenario_columns(names: list[str], bound: str) -> dict[str, Column]:
    """Return a column for each scenario of these shipped files, in shares of the `bound`."""
    columns = defaultdict(list)
    for name in names:
        for row in shipped_rows(name):
            heading = f"{row.scenario}, sales" if row.sales_only else row.scenario
            columns[heading].append((row, getattr(row, f"share_of_{bound}")))
    return columns


def print_tables() -> None:
    for split, horizon in EVALUATIONS:
        methods = TABULATED if (split, horizon) == EVALUATIONS[0] else BEYOND_TEST
        print_table(f"`{split}`, T = {horizon}", rung_columns(split, horizon), methods)
    print_table("% of the ceiling", scenario_columns(["demand-seen", "sales-only"], "ceiling"))
    unknown = ["model-unknown", "model-unknown-sales-only"]
    print_table("% of the oracle", scenario_columns(unknown, "oracle"))


def draw_curves() -> None:
    """Draw each seed's validation scores on the three rungs, beside the static plan's."""
    pens = figures.choose_pens([*POOLED_LEARNERS, "static"])
    figure = Figure((9, 3.2))
    panels = figure.subplots(1, 3, sharey=True)
    for axes, rung in zip(panels, ("demand-seen", "belief", "sales-alone"), strict=True):
        for recipe in RECIPES:
            if recipe.rung != rung or recipe.name not in POOLED_LEARNERS:
                continue
            for seed in recipe.seeds:
                log = read_policy(recipe.policy(seed)).record["log"]
                steps = [entry["steps"] / 1e6 for entry in log]
                shares = [100 * entry["policy"] / entry["optimum"] for entry in log]
                label = None if seed else recipe.name
                axes.plot(steps, shares, linewidth=1, label=label, **pens[recipe.name])
        static = 100 * log[0]["static"] / log[0]["optimum"]
        axes.axhline(static, linestyle="--", color=pens["static"]["color"], label="static")
        axes.set(title=HEADINGS[rung], xlabel="million steps", xlim=(0, 4), ylim=(85, 100))
    panels[0].set_ylabel("% of the optimum, in validation")
    panels[0].legend(loc="lower right")
    figure.savefig(FIGURE)


if __name__ == "__main__":
    print_tables()
    with drawing():
        draw_curves()
