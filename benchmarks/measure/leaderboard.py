"""Every agent on every scenario, as a share of the ceiling, or of the oracle where there is none.

Finished runs are kept in runs/leaderboard; delete that folder after changing the code.
"""

import os
from pathlib import Path

from alloc_bench import compare
from alloc_bench.evaluation.agent_loading import built_in
from alloc_env import list_scenarios
from measure.doc_tables import percent, show

ROOT = Path(__file__).parents[2]
EPISODES = 10_000
AGENTS = built_in(sales_only=False)

if __name__ == "__main__":
    scenarios, keep = list(list_scenarios()), ROOT / "runs" / "leaderboard"
    results = compare(scenarios, episodes=EPISODES, jobs=os.cpu_count() or 1, keep=keep)
    assert not results.failures, results.failures
    rows = {(row.scenario, row.agent): row for row in results.rows}

    def share(scenario: str, agent: str) -> str:
        row = rows.get((scenario, agent))
        if row is None:
            return ""
        if row.ceiling_kind is None:
            return percent(row.share_of_oracle)
        return percent(row.share_of_ceiling, row.share_of_ceiling_ci95)

    show(
        ["% of the bound", "bound", *AGENTS],
        (
            [s, rows[s, "static"].ceiling_kind or "oracle", *(share(s, a) for a in AGENTS)]
            for s in scenarios
        ),
    )
