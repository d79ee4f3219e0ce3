"""Every agent on every scenario, as shares of the ceiling and of the oracle.

Also draws the README's figure. Finished runs are kept in runs/leaderboard; delete that folder
after changing the code.
"""

import os
from pathlib import Path

from alloc_bench import compare
from alloc_bench.judging.entrants import BUILT_IN
from alloc_bench.report import figures
from alloc_bench.report.page import drawing
from alloc_env import list_scenarios
from doc_tables import percent, show

ROOT = Path(__file__).parents[1]
EPISODES = 10_000

if __name__ == "__main__":
    scenarios, keep = list(list_scenarios()), ROOT / "runs" / "leaderboard"
    results = compare(scenarios, episodes=EPISODES, jobs=os.cpu_count() or 1, keep=keep)
    assert not results.failures, results.failures
    rows = {(row.scenario, row.agent): row for row in results.rows}

    def of_ceiling(scenario: str, agent: str) -> str:
        row = rows.get((scenario, agent))
        return percent(row.share_of_ceiling, row.share_of_ceiling_ci95) if row else ""

    def of_oracle(scenario: str, agent: str) -> str:
        return percent(row.share_of_oracle) if (row := rows.get((scenario, agent))) else ""

    show(
        ["% of the ceiling", "kind", *BUILT_IN],
        (
            [s, rows[s, "static"].ceiling_kind or "none", *(of_ceiling(s, a) for a in BUILT_IN)]
            for s in scenarios
        ),
    )
    agents = [*BUILT_IN, "ceiling"]
    show(
        ["% of the oracle", "oracle's mean", *agents],
        (
            [s, f"{rows[s, 'oracle'].mean:,.0f}", *(of_oracle(s, a) for a in agents)]
            for s in scenarios
        ),
    )
    with drawing():
        headline = [row for row in results.rows if row.scenario == "paper-20"]
        figures.gap(headline, figures.choose_pens(agents)).savefig(ROOT / "docs" / "gap.png")
