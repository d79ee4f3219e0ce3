"""Match the trained policies in a folder to the scenarios that they were trained for."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alloc_agents.learning.policy import is_policy_file, read_policy
from alloc_agents.learning.sb3_file import is_sb3_model
from alloc_bench.evaluation.agent_loading import BOUNDS, BUILT_IN
from alloc_env import InputError, Problem, list_scenarios, load_scenario
from alloc_env.errors import notice, shortened
from alloc_env.files import file_stem
from alloc_env.problem import with_options
from alloc_env.scenario_file import fingerprint


@dataclass(frozen=True)
class Member:
    """Our policy files record their problem. An SB3 model can only begin its name with one."""

    path: Path
    label: str  # as in ppo.seed-0
    scenario: str | None  # None if it does not say, and so plays every one
    problem_hash: str | None = None
    sales_only: bool = False

    def is_for(self, problem: Problem, problem_hash: str) -> bool:
        if self.problem_hash is None:
            return self.scenario in (None, file_stem(problem.name))
        return self.problem_hash == problem_hash


def is_folder(agent: Any) -> bool:
    named = isinstance(agent, str | Path) and agent not in ("", *BUILT_IN)
    return named and Path(agent).is_dir()


def members_of(folder: Path, given: list[Problem]) -> list[Member]:
    """`given` problems lend their names, beside the built-in ones."""
    names = [*list_scenarios(), *(file_stem(problem.name) for problem in given)]
    members, others = [], []
    for path in sorted([*folder.glob("*.npz"), *folder.glob("*.zip")]):
        if path.name.startswith("."):  # as macOS leaves beside each file that it copies
            continue
        if not path.is_file():
            others.append(path.name)
        elif is_sb3_model(path):
            scenario = next((name for name in names if path.stem.startswith(f"{name}.")), None)
            label = path.stem.removeprefix(f"{scenario}.") if scenario else path.stem
            members.append(Member(path, label, scenario))
        elif is_policy_file(path):
            record = read_policy(path).record
            label = f"{record['agent']}.seed-{record['seed']}"
            made_for = record["scenario"], record["problem_hash"], bool(record.get("sales_only"))
            members.append(Member(path, label, *made_for))
        else:
            others.append(path.name)
    if not members:
        raise InputError(f"{folder} holds no policy file from train, and no SB3 .zip")
    if others:
        notice(f"Left out what is no policy in {folder}: {shortened(others)}.")
    unnamed = [member.path.name for member in members if member.scenario is None]
    if unnamed:
        notice(
            "These play every scenario, since they are not named as in paper-20.mine.seed-0.zip: "
            f"{shortened(unnamed, 4)}."
        )
    return members


def scenarios_of(members: list[Member]) -> list[Problem]:
    """The built-in problems that they were trained for."""
    wanted = dict.fromkeys((member.scenario, member.sales_only) for member in members)
    return [
        with_options(load_scenario(name), sales_only=sales_only)
        for name, sales_only in wanted
        if name is not None and name in list_scenarios()
    ]


def assign(
    members: list[Member], problems: dict[str, Problem], taken: list[str]
) -> dict[str, dict[str, Path]]:
    """Each scenario's files by label. One whose label is not its own is known by its path."""
    assigned = {}
    for scenario, problem in problems.items():
        problem_hash = fingerprint(problem) if members else ""
        own = [member for member in members if member.is_for(problem, problem_hash)]
        uses = Counter([*taken, *BUILT_IN, *BOUNDS, *(member.label for member in own)])
        assigned[scenario] = {
            member.label if uses[member.label] == 1 else str(member.path): member.path
            for member in own
        }
    playing = {path for files in assigned.values() for path in files.values()}
    idle = [member for member in members if member.path not in playing]
    if idle:
        reason = (
            f"{shortened((member.path for member in idle), 4)}: trained for another problem; "
            "give its --scenario, with --sales-only or --integer only if it was trained so"
        )
        if not playing:
            raise InputError(reason)
        notice(f"Left out {reason}.")
    return assigned
