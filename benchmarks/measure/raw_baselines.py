"""Plain PPO and RecurrentPPO on the raw observation of `SeqAllocScaled-v0`, on two tracks.

Both get the same steps and settings, which were not tuned. Finished runs are kept in runs/raw.
"""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from alloc_agents import BatchedVecEnv
from alloc_bench import Results, compare, summarize
from measure.doc_tables import percent, show

RUNS = Path(__file__).parents[2] / "runs" / "raw"
SCENARIOS = ["paper-20", "markov-20", "presale-20"]
TRACKS = {False: "demand-seen", True: "sales-only"}
SEEDS = range(3)
STEPS = 400_000
METHODS: dict[str, tuple[Any, str, dict[str, int]]] = {
    "plain-ppo": (PPO, "MlpPolicy", {}),
    "recurrent-ppo": (RecurrentPPO, "MlpLstmPolicy", {"lstm_hidden_size": 32}),
}


def train(method: str, scenario: str, sales_only: bool, seed: int) -> None:
    path = RUNS / TRACKS[sales_only] / f"{scenario}.{method}.seed-{seed}.zip"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        algorithm, policy, shape = METHODS[method]
        model = algorithm(
            policy,
            BatchedVecEnv(256, scenario, sales_only=sales_only),
            gamma=1,
            n_steps=20,
            batch_size=1280,
            n_epochs=4,
            learning_rate=lambda left: 3e-3 * left,
            policy_kwargs={"log_std_init": -1, **shape},
            seed=seed,
        )
        model.learn(STEPS).save(path)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for sales_only, folder in TRACKS.items():
        for method, scenario, seed in product(METHODS, SCENARIOS, SEEDS):
            train(method, scenario, sales_only, seed)
        ours = ["static", "shrinking-horizon", "probing" if sales_only else "lookahead", "ppo"]
        results = compare(SCENARIOS, [RUNS / folder, *ours], episodes=10_000, sales_only=sales_only)
        with_optimum = Results([row for row in results.rows if row.scenario == "presale-20"], 0)
        of_optimum = summarize(with_optimum, score="optimum")
        rows = [
            [
                each.method,
                str(len(each.scores)),
                percent(each.iqm),
                " to ".join(map(percent, each.iqm_ci95 or ())),
                *map(percent, np.mean(each.scores, axis=0)),
                percent(float(np.mean(of_optimum[each.method].scores))),
            ]
            for each in summarize(results, score="ceiling").methods
        ]
        show(
            [
                "% of the ceiling",
                "runs",
                "IQM",
                "95% interval",
                *SCENARIOS,
                "presale-20, % of the optimum",
            ],
            rows,
        )
