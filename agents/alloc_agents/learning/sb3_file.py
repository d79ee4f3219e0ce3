"""Load a Stable-Baselines3 `.zip`, with the `VecNormalize` statistics that belong with it."""

import inspect
import io
import pickle
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alloc_env.checks import Array
from alloc_env.errors import InputError, notice, require_extra
from alloc_env.files import FilePath, read_bytes
from alloc_env.layout import layout_of

# Not needed in order to act, and they may be pickled from packages that are absent here.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf")
_CHECKPOINT_STEPS = re.compile(r"(?=_\d+_steps$)")  # as in rl_model_5000_steps
_USUAL_CLIP = 10.0  # of VecNormalize's observations
_RANDOM_ID_NON_NEGATIVE = 63  # the first values that SeqAllocRandom-v0 shows, in any family
_FEATURES_BEFORE_ONE_HOT = 18  # of ForecastFeatures


class StoredModel:
    """As much of a model as acting needs. Building one unpickles, and so can run code."""

    def __init__(self, content: bytes, statistics: bytes | None = None) -> None:
        data, policy = _load(content)
        self.predict = policy.predict
        self.observation_space, self.action_space = policy.observation_space, policy.action_space
        self.under_vec_normalize = learned_under_vec_normalize(data)
        self.normalised = saw_normalised_observations(data)
        self._normaliser = None if statistics is None else _load_statistics(statistics, policy)

    def get_vec_normalize_env(self) -> Any:
        """Return its `VecNormalize`, or None, as a Stable-Baselines3 model does."""
        return self._normaliser


@dataclass(frozen=True)
class SB3File:
    """The bytes of a model, which can be sent to another machine, and what to say about it."""

    content: bytes
    statistics: bytes | None = None
    remark: str = ""

    def load(self) -> StoredModel:
        """Return the model with its statistics. This unpickles, and so can run code."""
        return StoredModel(self.content, self.statistics)


def model_name(path: Path) -> str:
    """Return a model's name without .zip, which Stable-Baselines3 leaves off a name with a dot."""
    return path.stem if path.suffix.lower() == ".zip" else path.name


def read_sb3_file(path: FilePath) -> SB3File:
    """Return the model at `path` with the statistics that belong to it.

    A model that needs statistics is refused without them. A file whose name could be any model's is
    used only for one that learned under `VecNormalize` and may have seen normalised observations.
    """
    content = read_bytes(path)
    stored = StoredModel(content)
    own, shared = statistics_files(Path(path))
    if stored.under_vec_normalize is False:
        for file in filter(Path.is_file, own):
            notice(f"{file} is not used, since {path} learned without VecNormalize.")
        return SB3File(content)

    may_need_statistics = stored.under_vec_normalize and stored.normalised is not False
    found = next(filter(Path.is_file, own + shared if may_need_statistics else own), None)
    if found is not None:
        notice(f"Reading the VecNormalize statistics of {path} from {found}.")
        model = SB3File(content, read_bytes(found), f"it uses the statistics in {found}")
        if stored.normalised and model.load().get_vec_normalize_env() is None:
            raise InputError(f"the model needs VecNormalize statistics, but {found} holds none")
        return model
    if stored.normalised:
        raise InputError(
            "the model was trained under VecNormalize, and would be scored wrongly without its "
            f"statistics; save them as {own[0]}"
        )
    if may_need_statistics:
        remark = "it was trained under VecNormalize, whose statistics it may need but has not got"
        return SB3File(content, remark=remark)
    if stored.under_vec_normalize is None and any(map(Path.is_file, shared)):
        notice(
            f"{path} is played without VecNormalize statistics. To use some, name them {own[0]}."
        )
    return SB3File(content)


def learned_under_vec_normalize(data: dict[str, Any]) -> bool | None:
    """Return whether a model with these attributes learned under `VecNormalize`, even for rewards.

    It is None where they hold no trace of learning, as when weights came from `set_parameters`.
    """
    last, original = data.get("_last_obs"), data.get("_last_original_obs")
    if original is None:
        return None if last is None else False
    if not _is_off_policy(data):
        return True
    # These always keep an original: under VecNormalize the same observation, or else the previous.
    if last is None:
        return None
    if isinstance(last, dict):
        return np.array_equal(last.get("time"), original.get("time"))  # type: ignore[arg-type]
    return np.array_equal(last, original) or _looks_normalised(last, data["observation_space"])


def saw_normalised_observations(data: dict[str, Any]) -> bool | None:
    """Return whether a model with these attributes learned from normalised observations.

    It is None where the model learned under `VecNormalize`, but its last observations cannot tell.
    """
    if not learned_under_vec_normalize(data):
        return False
    last = data.get("_last_obs")
    if last is None:
        return None
    if not isinstance(last, dict):
        return _looks_normalised(last, data["observation_space"])
    if _is_off_policy(data):
        return not all(np.array_equal(last[key], data["_last_original_obs"][key]) for key in last)
    if any(np.min(part) < 0 for part in last.values()):
        return True
    amounts = [part for key, part in last.items() if key != "time"]
    are_beyond_the_clip = all(np.max(part) > _USUAL_CLIP for part in amounts)
    return False if are_beyond_the_clip else None


def _is_off_policy(data: dict[str, Any]) -> bool:
    """Return whether a model with these attributes has a replay buffer, as SAC and TD3 do."""
    return "learning_starts" in data


def _looks_normalised(observations: Array, space: Any) -> bool:
    """Return whether a batch of flat observations holds a value that no raw one can.

    Normalising centres each column, so whatever `clip_obs` is, it makes some value negative that
    never is when raw.
    """
    from_zero = space.low == 0
    if layout_of(space) is not None:  # SeqAllocRandom-v1
        return bool(observations[:, from_zero].min() < 0)
    if from_zero.any():  # SeqAllocScaled-v0
        shares = observations[:, from_zero]
    elif observations.shape[1] > _RANDOM_ID_NON_NEGATIVE:
        return bool(observations[:, :_RANDOM_ID_NON_NEGATIVE].min() < 0)
    else:
        shares = observations[:, _FEATURES_BEFORE_ONE_HOT:]
    hold_a_one_hot = (shares >= 0).all() and (shares == 1).any(axis=1).all()
    return not hold_a_one_hot


def statistics_files(model: Path) -> tuple[list[Path], list[Path]]:
    """Return where statistics are usually saved: the paths named for this model, and the others."""
    name = model_name(model)
    own = [
        f"{name}.vecnormalize.pkl",
        f"{name}_vecnormalize.pkl",
        f"{name}/vecnormalize.pkl",  # RL Zoo
    ]
    if _CHECKPOINT_STEPS.search(name):  # SB3's CheckpointCallback
        own.append(_CHECKPOINT_STEPS.sub("_vecnormalize", name) + ".pkl")
    shared = [f"{model.stem}.vecnormalize.pkl", f"{model.stem}_vecnormalize.pkl"]
    shared += [f"{model.stem}.pkl", "vecnormalize.pkl", "vec_normalize.pkl"]
    return [model.parent / each for each in own], [model.parent / each for each in shared]


def _load(content: bytes) -> tuple[dict[str, Any], Any]:
    """Return the attributes and the policy of a model of any algorithm."""
    require_extra("train", "stable_baselines3")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data, parameters, _ = load_from_zip_file(
            io.BytesIO(content), custom_objects=dict.fromkeys(_SCHEDULES), device="cpu"
        )
        assert data is not None
        options = dict(data["policy_kwargs"])
        if data.get("use_sde"):
            options["use_sde"] = True
        if "lr_schedule" in inspect.signature(data["policy_class"]).parameters:
            options["lr_schedule"] = lambda _: 0.0
        policy = data["policy_class"](data["observation_space"], data["action_space"], **options)
        policy.load_state_dict(parameters["policy"])
    except ModuleNotFoundError as error:
        raise InputError(f"the model needs the module {error.name}: install it") from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Stable-Baselines3 cannot load this model: {error!r:.200}") from None
    return data, policy


def _load_statistics(content: bytes, policy: Any) -> Any:
    """Return the pickled `VecNormalize`, or None if it leaves observations as they are."""
    try:
        normaliser = pickle.loads(content)
        fits = normaliser.observation_space == policy.observation_space
        normalises = normaliser.norm_obs
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"its VecNormalize statistics cannot be loaded: {error!r:.200}") from None
    if not fits:
        raise InputError("the VecNormalize statistics beside it are for other observations")
    return normaliser if normalises else None
