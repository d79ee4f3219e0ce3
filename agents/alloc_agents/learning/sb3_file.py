"""Load a Stable-Baselines3 `.zip`, with the `VecNormalize` statistics that belong with it."""

import inspect
import io
import pickle
import re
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
_RANDOM_ID_NON_NEGATIVE = 63  # the first values that SeqAllocRandom-v0 shows, in any family
_FEATURES_BEFORE_ONE_HOT = 18  # of ForecastFeatures


class StoredModel:
    """As much of a model as acting needs. Building one unpickles, and so can run code."""

    def __init__(self, content: bytes, statistics: bytes | None = None) -> None:
        data, policy = _load(content)
        self.predict = policy.predict
        self.observation_space, self.action_space = policy.observation_space, policy.action_space
        self.under_vec_normalize = data.get("_last_original_obs") is not None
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


def model_name(path: Path) -> str:
    """Stable-Baselines3 adds .zip only to a name without a dot, so a file may have no suffix."""
    return path.stem if path.suffix.lower() == ".zip" else path.name


def read_sb3_file(path: FilePath) -> SB3File:
    """A model that needs statistics gets those beside it, or is refused."""
    content = read_bytes(path)
    stored = StoredModel(content)
    own, shared = statistics_files(Path(path))
    # A file that is named for this model says for itself whether it normalises observations.
    candidates = own if stored.normalised is False else own + shared
    found = next((file for file in candidates if file.is_file()), None)
    if stored.under_vec_normalize and found is not None:
        notice(f"Reading the VecNormalize statistics of {path} from {found}.")
        file = SB3File(content, read_bytes(found), f"it uses the statistics in {found}")
        if stored.normalised and file.load().get_vec_normalize_env() is None:
            raise InputError(f"the model needs VecNormalize statistics, but {found} holds none")
        return file
    if stored.normalised:
        raise InputError(
            "the model was trained under VecNormalize, and would be scored wrongly without its "
            f"statistics; save them as {own[0]}"
        )
    if stored.normalised is None:
        remark = "it was trained under VecNormalize, whose statistics it may need but has not got"
        return SB3File(content, remark=remark)
    return SB3File(content)


def saw_normalised_observations(data: dict[str, Any]) -> bool | None:
    """From a model's attributes; None where they cannot tell.

    `_last_original_obs` is set under any `VecNormalize`, also one for rewards alone. What tells
    them apart is whether the last observations could be raw ones. Normalising centres each column,
    so whatever `clip_obs` is, it makes some value negative that never is when raw.
    """
    if data.get("_last_original_obs") is None:
        return False
    last = data.get("_last_obs")
    if last is None:
        return None
    if isinstance(last, dict):
        if any(np.min(part) < 0 for part in last.values()):
            return True
        amounts = [part for key, part in last.items() if key != "time"]
        return False if all(np.max(part) > _USUAL_CLIP for part in amounts) else None
    from_zero = data["observation_space"].low == 0
    if from_zero.any():  # SeqAllocScaled-v0
        shares = last[:, from_zero]
    elif last.shape[1] > _RANDOM_ID_NON_NEGATIVE:
        return bool(last[:, :_RANDOM_ID_NON_NEGATIVE].min() < 0)
    else:
        shares = last[:, _FEATURES_BEFORE_ONE_HOT:]
    return not ((shares >= 0).all() and (shares == 1).any(axis=1).all())  # these hold a one-hot


def statistics_files(model: Path) -> tuple[list[Path], list[Path]]:
    """Where they are usually saved: the names that can only be this model's, and the others."""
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
