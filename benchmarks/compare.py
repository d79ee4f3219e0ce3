"""The paper's table, with PPO beside it: mean revenue (standard deviation) over 1,000 episodes."""

from alloc_bench import compare
from measure.doc_tables import show

SCENARIOS = [f"paper-{horizon}" for horizon in (20, 50, 100, 200)]
AGENTS = ["roll-forward", "static", "shrinking-horizon", "ppo", "ppo-informed", "oracle"]

if __name__ == "__main__":
    results = compare(SCENARIOS, AGENTS, ceiling=False)
    cells = {(row.scenario, row.agent): f"{row.mean:,.0f} ({row.std:,.0f})" for row in results.rows}
    show(["agent", *SCENARIOS], ([a, *(cells[s, a] for s in SCENARIOS)] for a in AGENTS))
