"""Match saved policies, as in a folder of them, to the scenarios that they were trained for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import read_policy
from alloc_agents.learning.sb3_file import model_name
from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN, file_kind
from alloc_bench.evaluation.trials import Trial
from alloc_env import InputError, Problem, list_scenarios, load_scenario
from alloc_env.errors import notice, shortened
from alloc_env.families import FAMILIES, family_of
from alloc_env.files import file_stem
from alloc_env.problem import with_options

_SUFFIXES = (".npz", ".zip")


@dataclass(frozen=True)
class SavedPolicy:
    """A file from `train` records its problem. An SB3 model can only begin its name with one."""

    path: Path
    label: str  # as in ppo.seed-0
    scenario: str | None  # or its family; None if it does not say, and so plays every scenario
    problem_hash: str | None = None  # None for an SB3 model
    sales_only: bool = False
    of_family: bool = False

    def is_for(self, trial: Trial) -> bool:
        """An agent is built from the problem that it is told of, which `--assume` changes."""
        told = trial.believed
        if self.of_family:
            same_track = self.problem_hash is None or self.sales_only == told.sales_only
            return same_track and self.scenario == family_of(told)
        if self.problem_hash is None:
            return self.scenario in (None, file_stem(trial.problem.name), file_stem(told.name))
        return self.problem_hash == trial.believed_hash

    @property
    def options(self) -> str:
        """Those of `compare` that would score it."""
        if self.of_family:
            where = f"--family {self.scenario}"
        elif self.scenario in list_scenarios():
            where = f"--scenario {self.scenario}"
        else:
            where = f"the --scenario file of {self.scenario!r}"
        return f"{where} --sales-only" if self.sales_only else where


def policies_in(folder: Path, given: Iterable[Problem]) -> list[SavedPolicy]:
    """The `given` problems lend their names, beside the built-in ones."""
    policies, others = [], []
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):  # as macOS leaves beside each file that it copies
            continue
        kind = file_kind(path) if path.is_file() else None
        if kind == "sb3":
            policies.append(_by_name(path, given))
        elif kind == "policy" and path.suffix != ".checkpoint":
            policies.append(_by_record(path))
        elif kind == "no zip" and path.suffix.lower() in _SUFFIXES:
            read_policy(path)  # which says what is wrong with it
        elif _looks_like_a_policy(path):
            others.append(path.name)
    if others:
        notice(
            f"Left out of {folder} what is unfinished, in an inner folder, damaged or no policy: "
            f"{shortened(others)}."
        )
    if not policies:
        raise InputError(f"{folder} holds no policy file from train, and no SB3 model")
    unnamed = [policy.path.name for policy in policies if policy.scenario is None]
    if unnamed:
        notice(
            "These play every scenario, since they are not named as in paper-20.mine.seed-0.zip: "
            f"{shortened(unnamed, 4)}."
        )
    return policies


def named_models(agents: Mapping[str, Any], given: Iterable[Problem]) -> list[SavedPolicy]:
    """The single SB3 models among the `agents` whose names begin with a scenario or a family."""
    paths = {label: Path(agent) for label, agent in agents.items() if isinstance(agent, str | Path)}
    models = [
        replace(_by_name(path, given), label=label)
        for label, path in paths.items()
        if path.is_file() and file_kind(path) == "sb3"
    ]
    return [model for model in models if model.scenario is not None]


def _by_name(path: Path, given: Iterable[Problem]) -> SavedPolicy:
    names = [*(file_stem(problem.name) for problem in given), *list_scenarios()]
    scenario, _, label = model_name(path).partition(".")
    if scenario not in (*names, *FAMILIES) or not label:
        return SavedPolicy(path, model_name(path), None)
    return SavedPolicy(path, label, scenario, of_family=scenario not in names)


def _by_record(path: Path) -> SavedPolicy:
    record = read_policy(path).record
    return SavedPolicy(
        path,
        f"{record['agent']}.seed-{record['seed']}",
        str(record.get("family") or record["scenario"]),
        record["problem_hash"],
        bool(record.get("sales_only")),
        of_family=bool(record.get("family")),
    )


def _looks_like_a_policy(path: Path) -> bool:
    if path.is_dir():
        return any(each.suffix in _SUFFIXES or ".seed-" in each.name for each in path.iterdir())
    return path.suffix in (*_SUFFIXES, ".checkpoint") or path.suffix.startswith(".seed-")


def scenarios_of(policies: list[SavedPolicy]) -> list[Problem]:
    """The built-in problems that they were trained for."""
    wanted = dict.fromkeys((policy.scenario, policy.sales_only) for policy in policies)
    return [
        with_options(load_scenario(name), sales_only=sales_only)
        for name, sales_only in wanted
        if name is not None and name in list_scenarios()
    ]


def assign(
    policies: list[SavedPolicy], trials: Mapping[str, Trial], taken: list[str]
) -> dict[str, dict[str, Path]]:
    """Each scenario's files by label. Where two would share a label, they go by their paths."""
    assigned = {}
    for scenario, trial in trials.items():
        own = [policy for policy in policies if policy.is_for(trial)]
        uses = Counter([*taken, *BUILT_IN, *BOUNDS, *(policy.label for policy in own)])
        assigned[scenario] = {
            policy.label if uses[policy.label] == 1 else str(policy.path): policy.path
            for policy in own
        }
    playing = {path for files in assigned.values() for path in files.values()}
    idle = defaultdict(list)
    for policy in policies:
        if policy.path not in playing:
            idle[policy.options].append(policy.path)
    reasons = [
        f"{shortened(paths, 4)}: trained for another problem; give {options}, and no other option "
        "that changes the problem"
        for options, paths in idle.items()
    ]
    if reasons and not playing:
        raise InputError(reasons[0])
    for reason in reasons:
        notice(f"Left out {reason}.")
    return assigned
