"""A small sample of each kind of file that a release writes.

Run in an empty folder with a release's packages on the path, it writes that release's samples.
"""

import csv
import json
import math
import pickle
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import alloc_agents
import alloc_env
from alloc_agents.simulation import rollout

SHOPS = "shops.csv --time time --demand units --episode day"
NORTH = f"{SHOPS} --where shop=north"
LOGNORMAL = "--prices price --model lognormal"
COMMANDS = [
    f"read {NORTH} --out clean-wide.csv",
    f"read {SHOPS} --series shop --prices price --stock stock --using heat "
    "--out clean-long.csv --json history.json",
    f"fit {NORTH} {LOGNORMAL} --budget 80% --out scenario.json",
    f"plan {NORTH} {LOGNORMAL} --context --remaining 30 --at-most 22 "
    "--out plan.csv --json plan.json",
    f"plan {SHOPS} --series shop {LOGNORMAL} --remaining stock --json plans.json",
    f"backtest {NORTH} {LOGNORMAL} --context --budget 80% --holdout 0.4 --agent recent "
    "--agent static --json results-backtest.json",
    f"backtest {SHOPS} --series shop {LOGNORMAL} --budget 80% --sales-only --integer "
    "--agent static --json results-series.json",
    "compare --scenario markov-20 --agent static --episodes 3 --no-ceiling "
    "--returns returns.csv --json results-compare.json",
    "online --scenario markov-20 --sales-only --agent gradient --agent refit --episodes 2 --runs 4 "
    "--json results-online.json",
    "summarize seeds.json --json summary.json",
]
FOR_PROFIT = "--prices price --model lognormal --cost 40%"
SEASONAL = "--scenario seasonal.json"
SINCE_0_3 = [
    f"read {SHOPS} --series shop --closed 2024-01-03 --now 2024-01-15 --out clean-closed.csv "
    "--json history-closed.json",
    f"plan {NORTH} {FOR_PROFIT} --integer --out plan-cost.csv --json plan-cost.json",
    f"plan {SHOPS} --series shop {FOR_PROFIT} --context --out plans-cost.csv "
    "--json plans-cost.json",
    f"backtest {NORTH} {FOR_PROFIT} --stock stock --holdout 0.3 --out allocations.csv "
    "--json results-cost.json",
    f"backtest {SHOPS} --series shop {FOR_PROFIT} --budget 60% --json results-series-cost.json",
    f"plan {SEASONAL} --observed 21 --allocated 21 --cost 0.8 --json plan-seasonal.json",
    f"compare {SEASONAL} --agent static --episodes 20 --json results-seasonal.json",
]
# A fresh fit or a fresh training run may be better than the stored one, so these are not repeated.
SEASONAL_FIT = f"fit {NORTH} --prices price --model seasonal --budget 80% --out seasonal.json"
FAMILY_POLICIES = {
    "markov-pathwise.npz": {"family": "markov", "agent": "pathwise"},
    "presale-plain-ppo.npz": {"family": "presale", "agent": "plain-ppo", "sales_only": True},
}
# Sentences may be reworded. Intervals over few dependent episodes, the calibration of forecasts
# and the hash of replayed paths were wrong in 0.2.0, and are corrected.
MAY_DIFFER = {
    *("why", "model", "note", "notes", "reason", "left_out", "versions", "description"),
    *("ci95", "share_of_oracle_ci95", "difference_ci95", "calibration", "paths_hash"),
    "problem_hash",  # of a fitted model, which changes with the last digit of any number
}


def write_inputs():
    """Two shops' sales, which end inside a day, and the results of four seeds."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=46, freq="8h")
    shops = []
    for shop in ("north", "south"):
        units = np.exp(3 + rng.normal(0, 0.3, (16, 1)) + rng.normal(0, 0.1, (16, 3))).round(1)
        columns = {
            "units": np.minimum(units.ravel()[:46], 35),
            "price": np.resize([1, 3, 2], 46),
            "heat": rng.integers(10, 30, 46),
        }
        shops.append(pd.DataFrame({"time": times, "shop": shop, "stock": 35, **columns}))
    pd.concat(shops).to_csv("shops.csv", index=False)
    row = {"scenario": "a", "episodes": 9, "mean": 1, "std": None, "ci95": None}
    rows = [row | {"agent": f"mine.seed-{n}", "share_of_oracle": 0.6 + n / 10} for n in range(4)]
    Path("seeds.json").write_text(json.dumps({"format": 1, "seed": 0, "results": rows}))


def outputs(command):
    words = command.split()
    return [
        words[words.index(flag) + 1] for flag in ("--out", "--json", "--returns") if flag in words
    ]


def contents(path):
    """A JSON file's document, or a CSV file's rows."""
    if path.suffix == ".json":
        return json.loads(path.read_text())
    with path.open(newline="") as file:
        return list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))


def differences(released, current, place=""):
    """The ways in which `current` is not the `released` document with more keys and notices."""
    if place.endswith(".notices") and None not in (released, current):
        # A notice that all series give is now said once, without a series' name around it.
        lost = [text for text in released if not any(now in text for now in current)]
        return [f"{place} lost {text!r:.80}" for text in lost]
    if isinstance(released, dict) and isinstance(current, dict):
        found = [f"{place}.{key} is gone" for key in released.keys() - current.keys()]
        for key in (released.keys() & current.keys()) - MAY_DIFFER:
            found += differences(released[key], current[key], f"{place}.{key}")
        return found
    if isinstance(released, list) and isinstance(current, list) and len(released) == len(current):
        pairs = enumerate(zip(released, current, strict=True))
        return [each for index, pair in pairs for each in differences(*pair, f"{place}[{index}]")]
    numbers = isinstance(released, int | float) and isinstance(current, int | float)
    if released == current or (
        numbers and math.isclose(released, current, rel_tol=1e-6, abs_tol=1e-6)
    ):
        return []
    return [f"{place} was {released!r:.80}, and is {current!r:.80}"]


def train(scenario, out, **options):
    return alloc_agents.train(scenario, out=out, steps=12_000, sales_only=True, **options)


def write_policy_and_checkpoint():
    def interrupt(done, total):
        assert done < total
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        train("scenario.json", "policy.npz", progress=interrupt)
    shutil.copy("policy.npz.checkpoint", "kept")
    train("scenario.json", "policy.npz")
    Path("kept").rename("policy.npz.checkpoint")


def two_steps_in(env):
    """A copy of `env` two steps into an episode, an action, and the reward that it earns next."""
    env.reset(seed=0)
    action = np.full(env.action_space.shape, 0.25, env.action_space.dtype)
    env.step(action)
    env.step(action)
    return pickle.loads(pickle.dumps(env)), action, env.step(action)[1]


def write_environments():
    kept, options = [], {"scenario": "scenario.json", "sales_only": True}
    for name in ("SeqAlloc-v0", "SeqAllocScaled-v0"):
        for env in (gym.make(name, **options), gym.make_vec(name, 2, **options)):
            kept.append(two_steps_in(env))
    Path("environments.pickle").write_bytes(pickle.dumps(kept))


def family_policy_revenues(folder):
    """What each stored policy earns on four seeded paths of a test problem."""
    revenues = {}
    for name, options in FAMILY_POLICIES.items():
        problem = alloc_env.family_problems(options["family"], "test")[7]
        problem = replace(problem, sales_only=options.get("sales_only", False))
        paths = problem.demand.sample(np.random.default_rng(0), 4)
        agent = alloc_agents.load_policy(folder / name, problem)
        revenues[name] = rollout(problem, agent, paths).revenue.tolist()
    return revenues


def write_random_environments():
    kept, options = [], {"family": "presale", "sales_only": True}
    single = gym.make("SeqAllocRandom-v0", **options)
    for env in (single, gym.make_vec("SeqAllocRandom-v0", 2, **options)):
        kept.append(two_steps_in(env))
    Path("random-environments.pickle").write_bytes(pickle.dumps(kept))


def write_samples_since_0_3(run):
    run(SEASONAL_FIT.split())
    for command in SINCE_0_3:
        run(command.split())
    for name, options in FAMILY_POLICIES.items():
        alloc_agents.train(out=name, steps=30_000, **options)
        Path(f"{name}.log.csv").unlink()
    Path("family-policies.json").write_text(json.dumps(family_policy_revenues(Path())))
    scoring = "compare --family markov --agent markov-pathwise.npz --agent static --episodes 2"
    run([*scoring.split(), "--json", "results-family.json"])
    write_random_environments()


if __name__ == "__main__":
    from surface import run_apart

    write_inputs()
    for command in COMMANDS:
        run_apart(command.split())
    write_policy_and_checkpoint()
    write_environments()
    write_samples_since_0_3(run_apart)
    scoring = "--scenario scenario.json --sales-only --agent policy.npz --episodes 5"
    run_apart(["compare", *scoring.split(), "--json", "results-sales-only.json"])
    for name in ("shops.csv", "seeds.json", "policy.npz.log.csv"):
        Path(name).unlink()
