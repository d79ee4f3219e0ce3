"""Match saved policies, as in a folder of them, to the scenarios that they were trained for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import read_policy
from alloc_agents.learning.sb3_file import model_name
from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN, file_kind
from alloc_bench.evaluation.methods import MethodKey
from alloc_bench.evaluation.trials import Trial
from alloc_env import InputError, Problem, list_scenarios
from alloc_env.errors import notice, shortened
from alloc_env.families import FAMILIES
from alloc_env.files import file_stem

_SUFFIXES = (".npz", ".zip")


@dataclass(frozen=True)
class SavedPolicy:
    """A policy's file, and what it was trained for.

    A file from `train` records that. An SB3 model can only say it at the start of its name.
    """

    path: Path
    label: str  # as in ppo.seed-0
    scenario: str | None  # or its family; None if it does not say, and so plays every scenario
    problem_hash: str | None = None  # None for an SB3 model
    sales_only: bool = False
    of_family: bool = False

    @property
    def is_sb3_model(self) -> bool:
        """Whether it is a Stable-Baselines3 model, and not a file from `train`."""
        return self.problem_hash is None

    def is_for(self, trial: Trial) -> bool:
        """Return whether it was trained for the problem that the trial gives to agents."""
        given = trial.believed
        if self.of_family:
            may_be_of_its_track = self.is_sb3_model or self.sales_only == given.sales_only
            return may_be_of_its_track and self.scenario == given.family
        if self.is_sb3_model:
            return self.scenario in (None, file_stem(trial.problem.name), file_stem(given.name))
        return self.problem_hash == trial.believed_hash

    @property
    def options(self) -> str:
        """The options with which `compare` would score it, for a message."""
        if self.of_family:
            where = f"--family {self.scenario}"
        elif self.scenario in list_scenarios():
            where = f"--scenario {self.scenario}"
        else:
            where = f"the --scenario file of {self.scenario!r}"
        return f"{where} --sales-only" if self.sales_only else where


def policies_in(folder: Path, known: Iterable[Problem]) -> list[SavedPolicy]:
    """Return the finished policies and SB3 models in `folder`, with a notice of what is left out.

    A model's name may begin with that of a built-in scenario, a family or a `known` problem.
    """
    policies, others = [], []
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):  # as macOS leaves beside each file that it copies
            continue
        kind = file_kind(path) if path.is_file() else None
        if kind == "sb3":
            policies.append(_from_its_name(path, known))
        elif kind == "policy" and path.suffix != ".checkpoint":
            policies.append(_from_its_record(path))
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


def named_models(agents: Mapping[str, Any], known: Iterable[Problem]) -> list[SavedPolicy]:
    """Return the SB3 models among the `agents` whose names begin with a scenario or a family."""
    paths = {label: Path(agent) for label, agent in agents.items() if isinstance(agent, str | Path)}
    models = [
        replace(_from_its_name(path, known), label=label)
        for label, path in paths.items()
        if path.is_file() and file_kind(path) == "sb3"
    ]
    return [model for model in models if model.scenario is not None]


def _from_its_name(path: Path, known: Iterable[Problem]) -> SavedPolicy:
    """Return an SB3 model as a name such as paper-20.mine.seed-0.zip describes it.

    Its scenario is None unless the first part is a built-in one, a family or a `known` problem.
    """
    names = [*(file_stem(problem.name) for problem in known), *list_scenarios()]
    scenario, _, label = model_name(path).partition(".")
    if scenario not in (*names, *FAMILIES) or not label:
        return SavedPolicy(path, label=model_name(path), scenario=None)
    return SavedPolicy(path, label, scenario, of_family=scenario not in names)


def _from_its_record(path: Path) -> SavedPolicy:
    """Return a file from `train` as its own record describes it."""
    record = read_policy(path).record
    method = MethodKey(record["agent"], belief=bool(record.get("belief")), steps=None)
    return SavedPolicy(
        path,
        label=f"{method}.seed-{record['seed']}",
        scenario=str(record.get("family") or record["scenario"]),
        problem_hash=record["problem_hash"],
        sales_only=bool(record.get("sales_only")),
        of_family=bool(record.get("family")),
    )


def _looks_like_a_policy(path: Path) -> bool:
    """Return whether the user may think that `path` is a policy, or a folder that holds some."""
    if path.is_dir():
        return any(each.suffix in _SUFFIXES or ".seed-" in each.name for each in path.iterdir())
    return path.suffix in (*_SUFFIXES, ".checkpoint") or path.suffix.startswith(".seed-")


def files_by_scenario(
    policies: list[SavedPolicy], trials: Mapping[str, Trial], taken: list[str]
) -> dict[str, dict[str, Path]]:
    """Return, for each trial, the files of the policies that were trained for it, by label.

    A policy whose label is `taken`, built in or shared with another goes by its path instead.
    """
    assigned = {}
    for scenario, trial in trials.items():
        own = [policy for policy in policies if policy.is_for(trial)]
        uses = Counter([*taken, *BUILT_IN, *BOUNDS, *(policy.label for policy in own)])
        assigned[scenario] = {
            policy.label if uses[policy.label] == 1 else str(policy.path): policy.path
            for policy in own
        }
    _announce_idle(policies, {path for files in assigned.values() for path in files.values()})
    return assigned


def _announce_idle(policies: list[SavedPolicy], playing: set[Path]) -> None:
    """Give a notice of the policies that are not `playing`, or raise if none is."""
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
