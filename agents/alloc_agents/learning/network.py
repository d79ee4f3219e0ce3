"""A stored policy's network, which runs in NumPy alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alloc_agents.learning.pooling import example_inputs, inputs_of, pooled, pools_the_past
from alloc_env.checks import Array
from alloc_env.errors import InputError
from alloc_env.layout import ObservationLayout


class Standardiser(NamedTuple):
    """Centres and scales each entry of a raw observation, as arrays or as tensors."""

    mean: Any
    std: Any

    def __call__(self, observations: Any) -> Any:
        return (observations - self.mean) / self.std

    @classmethod
    def stored_in(cls, arrays: dict[str, Any], size: int) -> "Standardiser":
        mean, std = (arrays.get(f"input.{key}", np.empty(0)) for key in ("mean", "std"))
        if not mean.shape == std.shape == (size,) or std.min() <= 0:
            raise InputError("the policy's input statistics are missing or damaged")
        return cls(mean, std)


class Pooler(NamedTuple):
    """Turns observations of `SeqAllocRandom-v1`, of any horizon, into sums over the periods."""

    layout: ObservationLayout
    coming_weight: Array
    past_weight: Array | None

    def __call__(self, observations: Array) -> Array:
        inputs = inputs_of(self.layout, self.layout.unflatten(observations), np)
        return pooled(inputs, self.coming_weight, self.past_weight, np)

    @classmethod
    def stored_in(cls, arrays: dict[str, Any], layout: ObservationLayout) -> "Pooler":
        example = example_inputs(layout)

        def weight_for(table: str) -> Array:
            weight = arrays.get(f"{table}.weight", np.empty(0))
            if not weight.size or weight.shape[1:] != getattr(example, table).shape[2:]:
                raise InputError(f"the policy's layer for {table} periods is missing or damaged")
            return weight

        past_weight = weight_for("past") if pools_the_past(layout) else None
        return cls(layout, weight_for("coming"), past_weight)


def _relu(values: Array) -> Array:
    return np.maximum(values, 0)


def _elu(values: Array) -> Array:
    return np.maximum(values, np.expm1(np.minimum(values, 0)))


ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": _relu, "elu": _elu}


@dataclass(frozen=True)
class Network:
    """From a batch of observations to (batch,) actions in [-1, 1]."""

    encode: Standardiser | Pooler
    layers: list[tuple[Array, Array]]  # each one's (inputs, outputs) weights and its biases
    activation: Callable[[Array], Array]
    squashes: bool  # a clipped action has no gradient, so pathwise learners end with tanh

    def __call__(self, observations: Array) -> Array:
        values = self.encode(observations)
        for weight, bias in self.layers[:-1]:
            values = self.activation(values @ weight + bias)
        weight, bias = self.layers[-1]
        output = (values @ weight + bias)[:, 0]
        return np.tanh(output) if self.squashes else np.clip(output, -1, 1)


def actor_layers(arrays: dict[str, Any], width: int) -> list[tuple[Array, Array]]:
    """Return the stored layers that lead from `width` features to one output."""
    layers: list[tuple[Array, Array]] = []
    while (weight := arrays.get(f"actor.{len(layers)}.weight")) is not None:
        bias = arrays.get(f"actor.{len(layers)}.bias", np.empty(0))
        if bias.ndim != 1 or weight.shape != (len(bias), width):
            raise InputError("the policy's layers do not fit one another")
        layers.append((weight.T.astype(np.float64), bias.astype(np.float64)))
        width = len(bias)
    if width != 1:
        raise InputError("the policy's last layer is missing")
    return layers
