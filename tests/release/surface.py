"""What a release offers, as plain data.

Run with a release's packages on the path, it prints that release's record. `samples.py` writes the
files that go with it.
"""

import hashlib
import importlib
import inspect
import json
import os
import subprocess
import sys
from dataclasses import fields, is_dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium as gym
import numpy as np
import pandas as pd

import alloc_agents
import alloc_bench
import alloc_env
import alloc_planner
from alloc_bench.cli import seqalloc
from alloc_env.scenario_file import fingerprint

OURS = "alloc_"  # begins the name of each of our packages
NEED_TORCH = ("BatchedVecEnv", "DifferentiableEnv", "PooledExtractor")  # so not in __all__
FAMILIES = ("markov", "presale")
SPECIAL_METHODS = ("__init__", "__getitem__")
HISTORY = "history.csv --time time --demand units --episode day --prices price --budget 80%"
FOR_PROFIT = HISTORY.replace("--budget 80%", "--model lognormal --cost 40%")
COMMANDS = {
    "compare": "compare --episodes 40 --seed 3 --no-ceiling --json -",
    "compare a mixture": "compare --scenario regimes-20 --agent static --agent shrinking-horizon "
    "--agent ppo --episodes 20 --no-ceiling --json -",
    "compare in whole units": "compare --scenario counts-20 --integer --episodes 20 --json -",
    "compare with the ceiling": "compare --scenario markov-20 --episodes 40 --json -",
    "plan": "plan --scenario paper-20 --observed 31,48.5 --remaining 400 --json -",
    "fit": f"fit {HISTORY} --out out.json",
    "fit a copula": f"fit {HISTORY} --model copula --out out.json",
    "backtest": f"backtest {HISTORY} --model auto --refit 4 --json -",
    "train": "train --scenario markov-20 --steps 1 --out out.npz",
    "plan with a cost": "plan --scenario paper-20 --observed 31 --remaining 400 --cost 30 --json -",
    "plan with a cost and no budget": f"plan {FOR_PROFIT} --integer --at-most 19 --json -",
    "backtest with a cost": f"backtest {FOR_PROFIT} --json -",
    "backtest with a cost and a budget": f"backtest {FOR_PROFIT} --budget 70% --integer "
    "--at-least 2 --json -",
}
ROW_FIGURES = ("mean", "std", "share_of_oracle", "difference", "expected_revenue")


def parameters(function):
    """Each parameter's name, kind and default. A default that is no plain value is "..."."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if default is parameter.empty:
            default = "required"
        elif isinstance(default, str | int | float | tuple | None):
            default = repr(default)
        else:
            default = "..."
        described.append(f"{parameter.name} {parameter.kind.name} {default}")
    return described


def members(kind):
    """The public methods with their parameters, and the public attributes with None."""
    found = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith(OURS):
            continue
        for name in vars(base):
            if name in SPECIAL_METHODS or not name.startswith("_"):
                member = getattr(kind, name)
                found[name] = parameters(member) if callable(member) else None
    if is_dataclass(kind):
        found |= {field.name: None for field in fields(kind) if not field.name.startswith("_")}
    return found


def exported():
    found = {f"alloc_agents.{name}": getattr(alloc_agents, name) for name in NEED_TORCH}
    for package in (alloc_env, alloc_agents, alloc_planner, alloc_bench):
        found |= {f"{package.__name__}.{name}": getattr(package, name) for name in package.__all__}
    for name, spec in gym.registry.items():
        if name.startswith("SeqAlloc"):
            for entry_point in (spec.entry_point, spec.vector_entry_point):
                module, _, attribute = entry_point.partition(":")
                kind = getattr(importlib.import_module(module), attribute)
                found[f"{name} {entry_point}"] = kind
    return found


def signatures():
    found = {}
    for name, value in exported().items():
        if inspect.isclass(value):
            found[name] = None
            found |= {f"{name}.{key}": member for key, member in members(value).items()}
        else:
            found[name] = parameters(value)
    return found


def attributes():
    """The public names of what functions return, where its class is not exported."""
    history = alloc_bench.History(np.random.default_rng(0).uniform(5, 9, (8, 2)))
    results = alloc_bench.compare(agents="static", episodes=2, ceiling=False)
    method = alloc_bench.summarize(results)["static"]
    returned = {
        "a plan": alloc_bench.plan("paper-20"),
        "plans by series": alloc_bench.plan({"a": history}, budget=9, model="lognormal"),
        "a row of results": results["static"],
        "a method of a summary": method,
        "a performance profile": method.profile,
    }
    return {
        name: sorted(key for key in members(type(value)) if not key.startswith("_"))
        for name, value in returned.items()
    }


def flags():
    found = {}
    for name, command in seqalloc.commands.items():
        found[name] = {}
        for option in command.params:
            info = option.to_info_dict()
            default = info["default"]
            for flag in (*option.opts, *option.secondary_opts):
                found[name][flag] = {
                    "required": option.required,
                    "repeats": option.multiple or option.nargs == -1,
                    "switch": info.get("is_flag", False),
                    "default": default if isinstance(default, str | int | float | list) else None,
                    "choices": list(info["type"].get("choices", [])),
                }
    return found


def scenario_hashes():
    return {name: fingerprint(alloc_env.load_scenario(name)) for name in alloc_env.list_scenarios()}


def family_hashes():
    found = {}
    for family, split in product(FAMILIES, ("test", "shifted")):
        hashes = "".join(map(fingerprint, alloc_env.family_problems(family, split)))
        optimum = float(np.mean(alloc_env.family_optima(family, split)))
        found[f"{family}/{split}"] = [hashlib.sha256(hashes.encode()).hexdigest(), optimum]
    return found


def random_episodes():
    """Weighted sums of what `SeqAllocRandom-v0` shows and pays, over seeded steps and resets."""
    found = {}
    for family, split, sales_only in product(FAMILIES, ("train", "test"), (False, True)):
        options = {"family": family, "split": split, "sales_only": sales_only}
        single = gym.make("SeqAllocRandom-v0", **options)
        batch = gym.make_vec("SeqAllocRandom-v0", 3, **options)
        for kind, env in (("single", single), ("batch", batch)):
            rng, shown, paid = np.random.default_rng(0), 0.0, 0.0
            env.reset(seed=5)
            for _ in range(50):
                action = rng.uniform(-0.6, 0.4, env.action_space.shape).astype(np.float32)
                observation, reward, terminated, _, _ = env.step(action)
                shown += float((observation * rng.random(observation.shape)).sum())
                paid += float(np.sum(reward * rng.random(np.shape(reward))))
                if env is single and terminated:
                    env.reset()
            found[f"{kind} {family}/{split}, sales_only={sales_only}"] = [shown, paid]
    return found


def write_history(path):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=160, freq="6h")
    units = np.exp(3 + rng.normal(0, 0.3, (40, 1)) + rng.normal(0, 0.1, (40, 4))).round(1)
    frame = pd.DataFrame({"time": times, "units": units.ravel(), "price": [1, 3, 2, 4] * 40})
    frame.to_csv(path, index=False)


def figures(name, run):
    """The numbers of one of `COMMANDS`. `run` takes its words, and returns what it printed."""
    write_history("history.csv")
    printed = run(COMMANDS[name].split())
    if name == "train":
        record = alloc_agents.load_policy("out.npz", "markov-20").record
        last = record["log"][-1]
        return {key: last[key] for key in ("steps", "static", "shrinking-horizon", "oracle")}
    if name.startswith("fit"):
        problem = alloc_env.load_scenario("out.json")
        later = problem.demand.condition(np.array([[18.0, 25.0]])).isf(np.full((1, 2), 0.3))
        return {"budget": problem.budget, "prices": problem.prices.tolist(), "later": [*later[0]]}
    document = json.loads(printed)
    if name.startswith("plan"):
        return document
    found = {}
    for row in document["results"]:
        if row["agent"] == "ceiling":
            found["ceiling"] = row["mean"]
        else:
            found[row["agent"]] = [row[key] for key in ROW_FIGURES]
    return found


def run_apart(words):
    return subprocess.check_output([sys.executable, "-m", "alloc_bench", *words], text=True)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        record = {
            "signatures": signatures(),
            "attributes": attributes(),
            "flags": flags(),
            "scenarios": scenario_hashes(),
            "families": family_hashes(),
            "random episodes": random_episodes(),
            "figures": {name: figures(name, run_apart) for name in COMMANDS},
        }
        os.chdir(Path(folder).parent)
    sections = []
    for section, entries in record.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        sections.append(f' "{section}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(sections) + "\n}")
