"""The pooled learners' network, for Stable-Baselines3."""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from alloc_agents.learning.encoders import PooledEncoder
from alloc_env.checks import count
from alloc_env.errors import InputError
from alloc_env.layout import layout_of


class PooledExtractor(BaseFeaturesExtractor):
    """A `features_extractor_class` that sums one small layer's output over the periods.

    It is the first part of the network of `pooled-ppo` and `pooled-pathwise`, and an ordinary torch
    module. It reads the family and its options from the space, and then takes observations of any
    horizon. It scales them itself, so do not normalise them. The last feature is how much there is
    still to earn, which a critic needs.

    Args:
        observation_space: that of a single `SeqAllocRandom-v1`.
        units: of the layer for the coming periods, and of that for the past ones.
    """

    def __init__(self, observation_space: spaces.Box, units: int = 16) -> None:
        found = layout_of(observation_space)
        if found is None:
            raise InputError(
                "PooledExtractor takes the observations of SeqAllocRandom-v1 as they are: use that "
                "id, or give BatchedVecEnv a family and version=1"
            )
        encoder = PooledEncoder(found[0], count("units", units))
        super().__init__(observation_space, encoder.size + 1)
        self.encoder = encoder

    def forward(self, observations: Tensor) -> Tensor:
        """Return float32 (..., features_dim) features of (..., size) observations."""
        *batch, size = observations.shape
        inputs = self.encoder.prepare(observations.reshape(-1, size).float())
        features = torch.column_stack([self.encoder(inputs), inputs.worth])
        return features.reshape(*batch, self.features_dim)
