"""The solver, the planning agents, the upper bounds on revenue, and the trained baselines.

The names in `__all__` are the public interface; the modules behind them are not. So are
`BatchedVecEnv`, `DifferentiableEnv` and `PooledExtractor`, which are loaded on first use because
they need the extra `train`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from alloc_agents.agent import Agent
from alloc_agents.bounds.ceiling import Ceiling
from alloc_agents.bounds.oracle import oracle
from alloc_agents.learning.policy import load_policy
from alloc_agents.learning.sb3_agent import SB3Agent
from alloc_agents.learning.scaled import ScaledAgent, scaled_policy
from alloc_agents.learning.training import train
from alloc_agents.learning.wrappers import ExpectedReward, ForecastFeatures, ResidualAction
from alloc_agents.reference.baselines import RollForward, Static
from alloc_agents.reference.lookahead import Lookahead
from alloc_agents.reference.optimal import Optimal
from alloc_agents.reference.probing import Probing
from alloc_agents.reference.sales_as_demand import SalesAsDemand
from alloc_agents.reference.shrinking_horizon import PointForecast, ShrinkingHorizon
from alloc_agents.solver import solve
from alloc_env.errors import require_extra

if TYPE_CHECKING:
    from alloc_agents.learning.differentiable import DifferentiableEnv as DifferentiableEnv
    from alloc_agents.learning.extractor import PooledExtractor as PooledExtractor
    from alloc_agents.learning.vec_env import BatchedVecEnv as BatchedVecEnv

__all__ = [
    "Agent",
    "Ceiling",
    "ExpectedReward",
    "ForecastFeatures",
    "Lookahead",
    "Optimal",
    "PointForecast",
    "Probing",
    "ResidualAction",
    "RollForward",
    "SB3Agent",
    "SalesAsDemand",
    "ScaledAgent",
    "ShrinkingHorizon",
    "Static",
    "load_policy",
    "oracle",
    "scaled_policy",
    "solve",
    "train",
]

_LOADED_ON_FIRST_USE = {
    "BatchedVecEnv": "alloc_agents.learning.vec_env",
    "DifferentiableEnv": "alloc_agents.learning.differentiable",
    "PooledExtractor": "alloc_agents.learning.extractor",
}


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", "stable_baselines3")
    return getattr(import_module(_LOADED_ON_FIRST_USE[name]), name)
