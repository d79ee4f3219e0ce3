"""Allocation problems, their demand models, and the Gymnasium environments that play them.

Importing this package registers `SeqAlloc-v0`, `SeqAllocScaled-v0`, and `SeqAllocRandom-v0` and
`-v1`. The names in `__all__` are the public interface; the modules behind them are not.
"""

import gymnasium as gym

from alloc_env.demand.copula import Copula
from alloc_env.demand.lognormal import LogNormal
from alloc_env.demand.mixture import Mixture
from alloc_env.demand.protocol import DemandModel, Marginals
from alloc_env.errors import InputError, NotApplicableError
from alloc_env.generator import paper_problem
from alloc_env.model_check import check_model
from alloc_env.problem import Problem, Terms
from alloc_env.scenario_file import save_scenario
from alloc_env.scenarios import list_scenarios, load_scenario
from alloc_env.splits import family_optima, family_problems

__all__ = [
    "Copula",
    "DemandModel",
    "InputError",
    "LogNormal",
    "Marginals",
    "Mixture",
    "NotApplicableError",
    "Problem",
    "Terms",
    "check_model",
    "family_optima",
    "family_problems",
    "list_scenarios",
    "load_scenario",
    "paper_problem",
    "save_scenario",
]

gym.register(
    "SeqAlloc-v0",
    entry_point="alloc_env.env:SeqAllocEnv",
    vector_entry_point="alloc_env.vector:SeqAllocVectorEnv",
)
gym.register(
    "SeqAllocScaled-v0",
    entry_point="alloc_env.env:SeqAllocScaledEnv",
    vector_entry_point="alloc_env.vector:SeqAllocScaledVectorEnv",
)
gym.register(
    "SeqAllocRandom-v0",
    entry_point="alloc_env.random_env:SeqAllocRandomEnv",
    vector_entry_point="alloc_env.random_env:SeqAllocRandomVectorEnv",
)
gym.register(
    "SeqAllocRandom-v1",
    entry_point="alloc_env.random_env:SeqAllocRandomV1Env",
    vector_entry_point="alloc_env.random_env:SeqAllocRandomV1VectorEnv",
)
