"""A Stable-Baselines3 `.zip`, and the `VecNormalize` statistics that may belong with it."""

import inspect
import io
import pickle
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alloc_env.errors import InputError, notice, require_extra
from alloc_env.files import FilePath, read_bytes

# Not needed in order to act, and they may be pickled from packages that are absent here.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf")
_CHECKPOINT_STEPS = re.compile(r"(?=_\d+_steps$)")  # as in rl_model_5000_steps
_USUAL_CLIP = 10.0  # of VecNormalize's observations


class StoredModel:
    """As much of a model as acting needs. Building one unpickles, and so can run code."""

    def __init__(self, content: bytes, statistics: bytes | None = None) -> None:
        data, policy = _load(content)
        self.predict = policy.predict
        self.observation_space, self.action_space = policy.observation_space, policy.action_space
        self.normalised = saw_normalised_observations(data)
        self._normaliser = None if statistics is None else _load_statistics(statistics, policy)

    def get_vec_normalize_env(self) -> Any:
        return self._normaliser


@dataclass(frozen=True)
class SB3File:
    """The bytes of a model, which can be sent to another machine, and what to say about it."""

    content: bytes
    statistics: bytes | None = None
    remark: str = ""

    def load(self) -> StoredModel:
        return StoredModel(self.content, self.statistics)


def is_sb3_model(path: FilePath) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "_stable_baselines3_version" in archive.namelist()
    except Exception:  # read_policy will say what is wrong
        return False


def read_sb3_file(path: FilePath) -> SB3File:
    """A model that needs statistics gets those beside it, or is refused."""
    content = read_bytes(path)
    normalised = StoredModel(content).normalised
    if normalised is False:
        return SB3File(content)
    candidates = _statistics_files(Path(path))
    found = next((file for file in candidates if file.is_file()), None)
    if found is not None:
        notice(f"Reading the VecNormalize statistics of {path} from {found}.")
        stored = SB3File(content, read_bytes(found), f"it uses the statistics in {found}")
        if normalised and stored.load().get_vec_normalize_env() is None:
            raise InputError(f"the model needs VecNormalize statistics, but {found} holds none")
        return stored
    if normalised:
        raise InputError(
            "the model was trained under VecNormalize, and would be scored wrongly without its "
            f"statistics; save them as {candidates[0]}"
        )
    remark = "it was trained under VecNormalize, whose statistics it may need but has not got"
    return SB3File(content, remark=remark)


def saw_normalised_observations(data: dict[str, Any]) -> bool | None:
    """From a model's attributes; None where they cannot tell.

    `_last_original_obs` is set under any `VecNormalize`, also one for rewards alone. What tells
    them apart is whether the last observations still have the exact values of raw ones.
    """
    if data.get("_last_original_obs") is None:
        return False
    last = data.get("_last_obs")
    if last is None:
        return None
    if not isinstance(last, dict):
        return not (last == 1).any(axis=1).all()  # each of our flat observations has a one-hot
    if any(np.min(part) < 0 for part in last.values()):
        return True
    amounts = [part for key, part in last.items() if key != "time"]
    return False if all(np.max(part) > _USUAL_CLIP for part in amounts) else None


def _statistics_files(model: Path) -> list[Path]:
    """Where they are usually saved, the names that can only be this model's first."""
    names = [
        f"{model.stem}.vecnormalize.pkl",
        f"{model.stem}_vecnormalize.pkl",
        _CHECKPOINT_STEPS.sub("_vecnormalize", model.stem) + ".pkl",  # SB3's CheckpointCallback
        f"{model.stem}/vecnormalize.pkl",  # RL Zoo
        "vecnormalize.pkl",
        "vec_normalize.pkl",
    ]
    return [model.parent / name for name in names]


def _load(content: bytes) -> tuple[dict[str, Any], Any]:
    """The attributes and the policy of a model of any algorithm."""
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
    try:
        normaliser = pickle.loads(content)
        fits = normaliser.observation_space == policy.observation_space
        normalises = normaliser.norm_obs
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"its VecNormalize statistics cannot be loaded: {error!r:.200}") from None
    if not fits:
        raise InputError("the VecNormalize statistics beside it are for other observations")
    return normaliser if normalises else None
