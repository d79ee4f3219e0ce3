"""Load an agent from its name: a built-in one, a saved policy or model, or module:factory."""

import hashlib
import importlib
import importlib.util
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal

from alloc_agents import (
    Agent,
    Lookahead,
    Optimal,
    PointForecast,
    Probing,
    RollForward,
    SalesAsDemand,
    SB3Agent,
    ShrinkingHorizon,
    Static,
    load_policy,
)
from alloc_agents.agent import AgentFactory
from alloc_agents.learning.policy import LEARNERS, TRAINABLE, PolicyAgent, read_policy
from alloc_agents.learning.sb3_file import SB3File, StoredModel, read_sb3_file, statistics_files
from alloc_bench.report.rows import REFERENCE
from alloc_env import InputError, NotApplicableError, Problem
from alloc_env.checks import as_list
from alloc_env.errors import unknown
from alloc_env.files import FilePath, errors_prefixed_with, input_files, read_bytes

BOUNDS = ("ceiling", "oracle")
# No problem alone can build these: a backtest plays them from the history.
RECENT, RECENT_QUANTILE, RECENT_TREND = "recent", "recent-quantile", "recent-trend"
SPREADSHEET_RULES = (RECENT, RECENT_QUANTILE, RECENT_TREND)
ACTUAL = "actual"  # what the user really allocated
FROM_THE_HISTORY = (*SPREADSHEET_RULES, ACTUAL)
BUILT_IN: dict[str, AgentFactory] = {
    "roll-forward": RollForward,
    "static": Static,
    "sales-as-demand": SalesAsDemand,
    "point-forecast": PointForecast,
    REFERENCE: ShrinkingHorizon,
    "lookahead": Lookahead,
    "probing": Probing,
    "optimal": Optimal,
    **{name: partial(load_policy, name) for name in LEARNERS},
}

_SCRIPT = re.compile(r"(.*)\.py(?::(\w+))?")  # as in agents/mine.py:Even
_MODULE_FACTORY = re.compile(r"[\w.]+:[\w.]+")  # as in agents.mine:Even
_LABELLED = re.compile(r"([^=/\\]+)=(.+)")  # as in mine.seed-0=agents.mine:Even
_UNCHECKED = "unchecked: an SB3 model does not record the problem that it was trained for"

NamedAgent = FilePath | AgentFactory
Agents = NamedAgent | Iterable[NamedAgent] | Mapping[str, NamedAgent]


@dataclass(frozen=True)
class AgentSpec:
    """How to build an agent. Another machine can, without the files that it came from."""

    build: AgentFactory
    identity: str | None  # changes when the agent does; None where that cannot be known
    remark: str = ""  # for its row


def built_in(sales_only: bool) -> list[str]:
    """Return the names of the built-in agents that play on this track unless others are named."""
    return [name for name in BUILT_IN if sales_only or name not in ("sales-as-demand", "probing")]


def by_label(agents: Any) -> dict[str, Any]:
    """Return the `agents` by label: a dict's key, the LABEL of LABEL=name, or else the name.

    The bounds are left out, since they are always reported.
    """
    labels: dict[str, Any] = {}
    if isinstance(agents, Mapping):
        labels.update(agents)
    else:
        for agent in as_list(agents):
            label, agent = _with_label(agent)
            if labels.setdefault(label, agent) != agent:
                how = "pass a dict to label them" if callable(agent) else "give each its own LABEL="
                raise InputError(f"two agents are called {label!r}; {how}")
    for label, agent in labels.items():
        is_reserved = label in (REFERENCE, *BOUNDS)
        if is_reserved and agent not in (label, BUILT_IN.get(label)):
            raise InputError(f"the label {label!r} is taken; give your agent another")
    return {label: agent for label, agent in labels.items() if label not in BOUNDS}


def _with_label(agent: Any) -> tuple[str, Any]:
    """Return an agent's label, and the agent without any LABEL= before it."""
    if callable(agent):
        return getattr(agent, "__name__", "agent"), agent
    parts = _LABELLED.fullmatch(agent) if isinstance(agent, str) else None
    if parts is None or _exists(agent):
        return str(agent), agent
    if is_folder(parts[2]):
        raise InputError(f"a folder takes no label, since its files name their rows: {agent}")
    return parts[1], parts[2]


def is_folder(agent: Any) -> bool:
    """Return whether `agent` is the path of a folder, and not a built-in agent's name."""
    may_be_a_path = isinstance(agent, str | Path) and agent not in ("", *BUILT_IN)
    return may_be_a_path and os.path.isdir(agent)  # noqa: PTH112 (Path raises for a long name)


def file_kind(path: FilePath) -> Literal["policy", "sb3", "other", "no zip"]:
    """Return what a file holds, whatever it is called. "other" is a zip of anything else."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except Exception:  # zipfile meets damage with errors of many kinds
        return "no zip"
    if "_stable_baselines3_version" in names:
        return "sb3"
    return "policy" if "policy.json" in names else "other"


def agent_files(agents: Agents | None) -> tuple[Path, ...]:
    """Return the files that the `agents` may be loaded from: policies, statistics and modules."""
    names = [] if agents is None else by_label(agents).values()
    paths: list[FilePath | None] = []
    for name in (str(name) for name in names if not callable(name) and name not in BUILT_IN):
        if is_folder(name):
            files = [path for path in Path(name).iterdir() if path.is_file()]
            paths += [path for path in files if file_kind(path) in ("policy", "sb3")]
        else:
            paths += [name, f"{name}.zip", _module_file(name)]
    models = [Path(path) for path in paths if path and input_files([path])]
    for model in (path for path in models if file_kind(path) == "sb3"):
        own, shared = statistics_files(model)
        paths += [*own, *shared]
    return input_files(paths)


def _module_file(name: str) -> str | None:
    """Return the source file of module:factory, or None if `name` is anything else."""
    if _MODULE_FACTORY.fullmatch(name):
        with suppress(Exception):  # it imports the user's packages, whose errors loading reports
            return getattr(importlib.util.find_spec(name.partition(":")[0]), "origin", None)
    return None


def resolve(agents: Agents, family: str | None = None) -> dict[str, AgentSpec]:
    """Return how to build each of the `agents`, by label.

    With a `family`, an SB3 model must have been trained on that family of `SeqAllocRandom`.
    """
    return {label: _spec_of(agent, family) for label, agent in by_label(agents).items()}


def imported_factory(name: str) -> Callable[[Any], Any] | None:
    """Return the factory that `name` spells as module:factory, or None if it is no such name."""
    script = _SCRIPT.fullmatch(name)
    if script:
        spelling = f"{Path(script[1]).name}:{script[2] or 'NAME'}"
        raise InputError(f"write {name} as {spelling}, in its folder")
    if _exists(name) or not _MODULE_FACTORY.fullmatch(name):
        return None
    _import_factory(name)
    return partial(_build_imported, name, _source_digest(name))


def _spec_of(agent: NamedAgent, family: str | None) -> AgentSpec:
    """Return the spec of a function, a built-in name, a module:factory or a file."""
    if callable(agent):
        return AgentSpec(agent, None)
    if hasattr(agent, "predict"):
        raise InputError("pass a function from a Problem to the agent, not the agent itself")
    name = str(agent)
    if name in BUILT_IN:
        return AgentSpec(BUILT_IN[name], name)
    if name in SPREADSHEET_RULES or (name == ACTUAL and not _exists(name)):
        return AgentSpec(_refuse_spreadsheet_rule, name)
    factory = imported_factory(name)
    if factory is not None:
        return AgentSpec(factory, None)
    lacks_its_suffix = not _exists(name) and _exists(f"{name}.zip")  # which SB3's save adds
    return _spec_of_file(f"{name}.zip" if lacks_its_suffix else name, family)


def _exists(name: str) -> bool:
    """Return whether `name` is the path of a file or a folder."""
    return os.path.exists(name)  # noqa: PTH110 (Path raises for a long name)


def _spec_of_file(name: str, family: str | None) -> AgentSpec:
    """Return the spec of the policy or the SB3 model in the file `name`."""
    if not _exists(name) and name in TRAINABLE:
        raise InputError(
            f"no {name} policy is shipped: seqalloc train --agent {name} makes a file to give "
            "here, and seqalloc summarize --baselines shows its results without training"
        )
    if not _exists(name) and name == Path(name).stem:
        raise unknown("agent", name, [*BUILT_IN, *FROM_THE_HISTORY, *BOUNDS])
    with errors_prefixed_with(name):
        if file_kind(name) == "sb3":
            return _sb3_spec(read_sb3_file(name), family)
        content = read_bytes(name)
    return AgentSpec(partial(PolicyAgent, policy=read_policy(name)), _digest(content))


def _refuse_spreadsheet_rule(problem: Problem) -> Agent:
    """Raise, as the factory of an agent that no problem alone can build."""
    raise NotApplicableError("it needs the episodes before, which only a backtest has")


def _import_factory(name: str) -> AgentFactory:
    """Import the module of module:factory, and return the factory."""
    module, _, attribute = name.partition(":")
    try:
        found = importlib.import_module(module)
    except Exception as error:  # importing runs the user's code
        raise InputError(f"{name}: cannot import {module}: {error!r}") from None
    for part in attribute.split("."):
        if not hasattr(found, part):
            raise unknown(f"name in {module}", part, [n for n in dir(found) if n[0] != "_"])
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{name} must be a callable that builds an agent")
    return found


def _source_digest(name: str) -> str | None:
    """Return a hash of the source of an imported module:factory, or None if it has no file.

    The kind of line ending does not change it.
    """
    file = getattr(sys.modules[name.partition(":")[0]], "__file__", None)
    if file is None or not file.endswith(".py") or not Path(file).is_file():
        return None
    return _digest(b"\n".join(Path(file).read_bytes().splitlines()))


def _build_imported(name: str, source_digest: str | None, problem: Problem) -> Agent:
    """Return the agent that module:factory builds, unless its source is not the one expected.

    A worker that does not share this machine's disk may hold an older copy of the module.
    """
    factory = _import_factory(name)
    if source_digest not in (None, _source_digest(name)):
        raise InputError(f"the file of {name} differs where it ran; copy it there, and run again")
    return factory(problem)


def _sb3_spec(file: SB3File, family: str | None) -> AgentSpec:
    """Return the spec of an SB3 model, whose identity also covers its statistics."""
    remark = f"{_UNCHECKED}; {file.remark}" if file.remark else _UNCHECKED
    identity = _digest(file.content + (file.statistics or b""))
    return AgentSpec(partial(_build_sb3, file, family), identity, remark)


def _build_sb3(file: SB3File, family: str | None, problem: Problem) -> Agent:
    """Return the model in `file` as an agent for `problem`."""
    return SB3Agent(problem, _load_once(file), family=family)


@lru_cache(maxsize=1)
def _load_once(file: SB3File) -> StoredModel:
    """Return the loaded model. It is remembered, since each problem of a family needs it."""
    return file.load()


def _digest(content: bytes) -> str:
    """Return the SHA-256 hash of `content`, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()
