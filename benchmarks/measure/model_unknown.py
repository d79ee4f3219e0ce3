"""The learners' shares of the oracle in their first 100 episodes, over 20 runs."""

import os
from statistics import fmean

from alloc_bench import online
from measure.doc_tables import percent, show

SCENARIOS = ["paper-20", "markov-20", "bikes-24"]

if __name__ == "__main__":
    for sales_only, heading in ((False, "demand seen"), (True, "sales only")):
        results = online(SCENARIOS, sales_only=sales_only, jobs=os.cpu_count() or 1)
        assert not results.failures, results.failures
        lines: dict[str, list[str]] = {}
        for row in results.rows:
            if row.agent != "oracle":
                share = percent(row.share_of_oracle, row.share_of_oracle_ci95, places=1)
                lines.setdefault(row.agent, []).append(share)
            if row.agent == "refit" and row.curve:
                late = fmean(filter(None, row.curve[-25:]))
                lines.setdefault("refit, in its last 25", []).append(percent(late, places=1))
        show([f"% of the oracle, {heading}", *SCENARIOS], ([k, *v] for k, v in lines.items()))
