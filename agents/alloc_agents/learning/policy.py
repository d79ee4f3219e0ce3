"""A trained policy, its file, and the agent that runs it in NumPy."""

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alloc_agents.agent import BatchAgent, Situation
from alloc_agents.learning.network import ACTIVATIONS, Network, Pooler, Standardiser, actor_layers
from alloc_agents.learning.views import (
    FamilyView,
    HistoryView,
    InformedView,
    SalesView,
    ScaledView,
    View,
    refuse_sales_only,
)
from alloc_env.checks import Array
from alloc_env.errors import InputError, NotApplicableError, unknown
from alloc_env.files import (
    FORMAT,
    FilePath,
    errors_prefixed_with,
    open_archive,
    parse_document,
    read_bytes,
    write_atomically,
)
from alloc_env.layout import ObservationLayout
from alloc_env.problem import Problem, with_options
from alloc_env.scenario_file import fingerprint
from alloc_env.scenarios import Scenario, load_scenario

LEARNERS = ("ppo", "ppo-informed")  # with engineered features; their policies are shipped
RAW_LEARNERS = ("plain-ppo", "pathwise")
POOLED_LEARNERS = ("pooled-ppo", "pooled-pathwise")  # on SeqAllocRandom-v1
TRAINABLE = LEARNERS + RAW_LEARNERS + POOLED_LEARNERS
SHIPPED = Path(__file__).parent / "policies"

_RECORD = "policy.json"
_REQUIRED = {"agent": str, "scenario": str, "problem_hash": str, "steps": int, "seed": int}


@dataclass(frozen=True)
class Policy:
    """`record` says how the policy was made; `arrays` are its float32 weights."""

    record: dict[str, Any]
    arrays: dict[str, Any]

    @property
    def layout(self) -> ObservationLayout | None:
        """What a pooled policy is shown of `SeqAllocRandom-v1`; None for any other policy."""
        record = self.record
        if record["agent"] not in POOLED_LEARNERS:
            return None
        if record.get("family") is None:
            raise InputError(f"the policy is damaged: {record['agent']} needs a family")
        return ObservationLayout(
            record["family"], bool(record.get("sales_only")), bool(record.get("belief"))
        )

    def network(self, observation_size: int) -> Network:
        """Return the network that gives the policy's actions, or refuse a damaged one."""
        agent = self.record["agent"]
        encode: Standardiser | Pooler = Standardiser(0, 1)
        if self.layout is not None:
            encode = Pooler.stored_in(self.arrays, self.layout)
        elif agent in RAW_LEARNERS:
            encode = Standardiser.stored_in(self.arrays, observation_size)
        try:
            name = "tanh" if agent in LEARNERS else self.record["settings"]["activation"]
            activation = ACTIVATIONS[name]
        except (KeyError, TypeError):
            raise InputError("the policy's activation is missing or unknown") from None
        features = encode(np.zeros((1, observation_size), np.float32)).shape[1]
        squashes = agent in ("pathwise", "pooled-pathwise")
        return Network(encode, actor_layers(self.arrays, features), activation, squashes)

    def save(self, path: FilePath) -> None:
        """Write a zip of one JSON file and .npy arrays. Equal policies give equal bytes."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            text = json.dumps({"format": FORMAT, **self.record}, indent=1)
            archive.writestr(zipfile.ZipInfo(_RECORD), text, zipfile.ZIP_DEFLATED)
            for name, array in self.arrays.items():
                member = io.BytesIO()
                np.save(member, np.array(array, "<f4", order="C"))
                info = zipfile.ZipInfo(f"{name}.npy")
                archive.writestr(info, member.getvalue(), zipfile.ZIP_DEFLATED)
        write_atomically(path, buffer.getvalue())


def read_policy(path: FilePath) -> Policy:
    with errors_prefixed_with(path):
        try:
            with open_archive(read_bytes(path)) as archive:
                record = parse_document(archive.read(_RECORD).decode())
                names = [name for name in archive.namelist() if name != _RECORD]
                arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
        except InputError:
            raise
        except Exception as error:  # zipfile and NumPy meet damage with errors of many kinds
            raise InputError(f"not a policy file, or a damaged one: {error}") from None
        for key, kind in _REQUIRED.items():
            if not isinstance(record.get(key), kind):
                raise InputError(f"the policy's {key!r} is missing or of the wrong type")
        if record["agent"] not in TRAINABLE:
            raise unknown("agent", record["agent"], TRAINABLE)
        del record["format"]
        return Policy(record, arrays)


def _array(data: bytes) -> Any:
    """Unlike `np.load`, this never allocates more than the data that is there."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, transposed, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype != "<f4" or transposed:
        raise ValueError("an array is not row-major float32")
    array = np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("an array holds NaN or infinity")
    return array


def make_view(agent: str, problem: Problem, arrays: dict[str, Any]) -> View:
    if agent in RAW_LEARNERS:
        return ScaledView(problem)
    if agent == "ppo-informed":
        return InformedView(problem)
    log_mean, factor = (arrays.get(f"forecaster.{key}", np.empty(0)) for key in ("mean", "factor"))
    size = problem.horizon
    if (log_mean.shape, factor.shape) != ((size,), (size, size)) or factor.diagonal().min() <= 0:
        raise InputError("the policy's forecaster is missing or damaged")
    return (SalesView if problem.sales_only else HistoryView)(problem, log_mean, factor)


def _view_for(problem: Problem, policy: Policy) -> View:
    """How the policy sees the problem, unless it was trained for another."""
    record, family = policy.record, policy.record.get("family")
    if family is not None and family != problem.family:
        raise NotApplicableError(
            f"the policy was trained for the family {family!r:.40} "
            f"(SeqAllocRandom-v{int(record['agent'] in POOLED_LEARNERS)}), not for {problem.name!r}"
        )
    if family is None and problem.family and record["scenario"] != problem.name:
        raise NotApplicableError(
            f"the policy was trained for the scenario {record['scenario']!r}, "
            f"not for the family {problem.family!r}"
        )
    if record.get("sales_only", False) != problem.sales_only:
        trained_on = "seen demand" if problem.sales_only else "sales only"
        raise NotApplicableError(f"the policy was trained on {trained_on}, unlike this problem")
    if policy.layout is not None:
        return FamilyView(problem, policy.layout.family, version=1, belief=policy.layout.belief)
    if family is not None:
        if record["agent"] not in RAW_LEARNERS:
            raise InputError(f"the policy is damaged: {record['agent']} cannot learn a family")
        return FamilyView(problem, family)
    actual = fingerprint(problem)
    if record["problem_hash"] != actual:
        raise NotApplicableError(
            f"the policy was trained for {record['scenario']!r} ({record['problem_hash']}), "
            f"not for {problem.name!r} ({actual})"
        )
    return make_view(record["agent"], problem, policy.arrays)


class PolicyAgent(BatchAgent):
    """The mean action of a trained policy: a small network over its view's features."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        super().__init__(problem)
        self.record = policy.record
        self._view = _view_for(problem, policy)
        self.forecaster = self._view.forecaster
        self._network = policy.network(self._view.observation_space.shape[0])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before release 0.4.0 hold the parts of the network one by one."""
        if "_layers" in state:
            encode = state.pop("_standardise", Standardiser(0, 1))
            layers, activation = state.pop("_layers"), state.pop("_activation", np.tanh)
            squashes = state["record"]["agent"] == "pathwise"
            state["_network"] = Network(encode, layers, activation, squashes)
        vars(self).update(state)

    @property
    def training(self) -> tuple[str, int, int]:
        """The method, the seed and the steps that were asked for."""
        steps = self.record.get("steps_requested")
        steps = steps if isinstance(steps, int) else self.record["steps"]
        return (
            method_name(self.record["agent"], self.record.get("belief", False)),
            self.record["seed"],
            steps,
        )

    def allocate(self, now: Situation) -> Array:
        shown = self._view.see(now)
        return self._view.allocation(shown, self._network(shown.features))


def method_name(agent: str, belief: bool) -> str:
    """Return the name under which runs are pooled. With the belief, an agent is another method."""
    return f"{agent}+belief" if belief else agent


def shipped_policy(agent: str, problem: Problem) -> Policy:
    wanted = fingerprint(problem)
    if agent == "ppo-informed":
        refuse_sales_only(problem)
    folder = SHIPPED / "sales-only" if problem.sales_only else SHIPPED
    for path in sorted(folder.glob(f"*-{problem.horizon}.{agent}.npz")):
        policy = read_policy(path)
        if policy.record["problem_hash"] == wanted:
            return policy
    raise NotApplicableError("no policy is shipped for this problem; seqalloc train makes one")


def load_policy(source: FilePath, problem: Scenario, *, sales_only: bool = False) -> PolicyAgent:
    """Load a trained policy. One for another problem, or for the other track, is refused.

    Args:
        source: "ppo" or "ppo-informed", as shipped, or a file that `train` wrote.
        problem: a built-in scenario's name, a scenario file, or a `Problem`. A policy that was
            trained on a family takes any of its `family_problems`.
        sales_only: the agent sees its sales, and never the demand beyond a sell-out.

    Returns:
        An agent that runs in NumPy alone. Its `record` says how it was trained.
    """
    problem = with_options(load_scenario(problem), sales_only=sales_only)
    if source in LEARNERS:
        return PolicyAgent(problem, shipped_policy(str(source), problem))
    policy = read_policy(source)
    with errors_prefixed_with(source):
        return PolicyAgent(problem, policy)
