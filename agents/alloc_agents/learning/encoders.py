"""The first part of a network in training: from observations to what its later layers take."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from alloc_agents.learning.network import Standardiser
from alloc_agents.learning.pooling import Inputs, example_inputs, inputs_of, pooled, pools_the_past
from alloc_env.layout import ObservationLayout


class Encoder(nn.Module, ABC):
    """`prepare` has no weights, so PPO does it once for all the epochs of an update."""

    size: int  # of the features

    @abstractmethod
    def prepare(self, observations: Tensor) -> Sequence[Tensor]:
        """Return tensors whose first axis runs over the observations."""

    @abstractmethod
    def forward(self, prepared: Sequence[Tensor]) -> Tensor:
        """Return (batch, size) features."""

    def value_unit(self, prepared: Sequence[Tensor]) -> Any:
        """Return the unit in which a critic gives its values."""
        return 1


class FlatEncoder(Encoder):
    """The observation itself, standardised."""

    def __init__(self, standardise: Standardiser) -> None:
        super().__init__()
        self._standardise = Standardiser(*map(torch.tensor, standardise))
        self.size = len(standardise.mean)

    def prepare(self, observations: Tensor) -> Sequence[Tensor]:
        return (self._standardise(observations),)

    def forward(self, prepared: Sequence[Tensor]) -> Tensor:
        return prepared[0]


class PooledEncoder(Encoder):
    """Sums over the coming and the past periods of `SeqAllocRandom-v1`, of `units` numbers each."""

    def __init__(self, layout: ObservationLayout, units: int) -> None:
        super().__init__()
        self._layout, example = layout, example_inputs(layout)
        self.coming = nn.Linear(example.coming.shape[-1], units, bias=False)
        self.past = None
        self.size = example.direct.shape[-1] + units
        if pools_the_past(layout):
            self.past = nn.Linear(example.past.shape[-1], units, bias=False)
            self.size += units
        for weight in self.parameters():
            nn.init.normal_(weight, std=0.7)

    def prepare(self, observations: Tensor) -> Inputs:
        # Only the parts that an action can move need a gradient, which would double the work.
        parts, fixed = map(self._layout.unflatten, (observations, observations.detach()))
        parts = parts._replace(coming=fixed.coming)
        if not self._layout.sales_only:
            parts = parts._replace(past=fixed.past)
        return inputs_of(self._layout, parts, torch)

    def forward(self, prepared: Sequence[Tensor]) -> Tensor:
        past_weight = None if self.past is None else self.past.weight
        return pooled(Inputs(*prepared), self.coming.weight, past_weight, torch)

    def value_unit(self, prepared: Sequence[Tensor]) -> Any:
        """The features are ratios, and so cannot tell how much there is still to earn."""
        return Inputs(*prepared).worth
