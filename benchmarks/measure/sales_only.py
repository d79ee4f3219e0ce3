"""The leaderboard with sales only.

Finished runs are kept in runs/leaderboard; delete that folder after changing the code.
"""

import os
from pathlib import Path

from alloc_bench import compare
from alloc_bench.evaluation.agent_loading import built_in
from measure.doc_tables import percent, show

ROOT = Path(__file__).parents[2]
SCENARIOS = ["presale-20", "paper-20", "markov-20", "bikes-24", "power-24"]
AGENTS = [agent for agent in built_in(sales_only=True) if agent != "ppo-informed"]

if __name__ == "__main__":
    keep, jobs = ROOT / "runs" / "leaderboard", os.cpu_count() or 1
    results = compare(SCENARIOS, episodes=10_000, sales_only=True, jobs=jobs, keep=keep)
    assert not results.failures, results.failures
    rows = {(row.scenario, row.agent): row for row in results.rows}

    def share(scenario: str, agent: str, bound: str) -> str:
        row, key = rows.get((scenario, agent)), f"share_of_{bound}"
        return percent(getattr(row, key), getattr(row, f"{key}_ci95")) if row else ""

    show(
        ["% of the oracle", *SCENARIOS, "presale-20, % of the optimum"],
        (
            [a, *(share(s, a, "oracle") for s in SCENARIOS), share("presale-20", a, "optimum")]
            for a in [*AGENTS, "ceiling"]
        ),
    )

    def gain(scenario: str, agent: str) -> str:
        row, base = rows.get((scenario, agent)), rows[scenario, "shrinking-horizon"].mean
        if row is None or row.expected_difference is None or not row.expected_difference_ci95:
            return ""
        return percent(
            row.expected_difference / base, [x / base for x in row.expected_difference_ci95]
        )

    show(
        ["% over the shrinking horizon", *SCENARIOS],
        ([agent, *(gain(s, agent) for s in SCENARIOS)] for agent in ("probing", "ppo")),
    )
