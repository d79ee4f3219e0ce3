"""Learners that fit a log-normal after each episode, and run the shrinking horizon on it."""

from typing import Any

import numpy as np

from alloc_agents.agent import BatchAgent, Observations
from alloc_agents.estimation.lognormal import LogNormalEstimate, Prior, estimate
from alloc_agents.reference.sales_as_demand import SalesAsDemand
from alloc_agents.reference.shrinking_horizon import ShrinkingHorizon
from alloc_env.checks import Array, Mask
from alloc_env.errors import NotApplicableError
from alloc_env.problem import Problem, Terms

_ZEROS_OF_A_CLOSED_PERIOD = 3
_REACH = 1e3  # demand is told apart up to this factor from an even split


def weak_prior(terms: Terms) -> Prior:
    """It knows only the budget, and was chosen on the tuning stream.

    Median demand is near an even split, give or take a factor of 4.5, and neighbouring periods are
    alike. An episode of sales tells less than one of demand, so the prior then counts for more.
    """
    even = np.full(terms.horizon, terms.budget / terms.horizon)
    if terms.sales_only:
        return Prior(np.log(even), doubt=1.5, log_std=0.55, episodes=10, persistence=0.75)
    return Prior(np.log(1.5 * even), doubt=1.5, log_std=0.4, episodes=4, persistence=0.6)


class Refit:
    """Plan with the estimate so far, whose covariance includes the doubt about its mean.

    With sales only, a period that sold out is a lower bound, both in the fit and in the episode.
    Zeros count as unobserved until a period has shown three and nothing else; it is then closed.
    """

    _planner: type[BatchAgent] = ShrinkingHorizon

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self._prior = prior = weak_prior(terms)
        self._seen = np.empty((0, terms.horizon))
        self._sold_out = np.empty((0, terms.horizon), bool)
        identity = np.eye(terms.horizon)
        self._adopt(
            LogNormalEstimate(
                prior.log_mean, prior.log_std**2 * identity, prior.doubt**2 * identity
            )
        )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        return self._agent.predict(observation, state)

    def update(self, observation: Any) -> None:
        last = Observations.read(observation, self.terms)
        self._seen = np.vstack([self._seen, last.history])
        self._sold_out = np.vstack([self._sold_out, self._bounds(last)])
        # EM goes on from the last estimate, so one round an episode keeps up.
        found = estimate(self._demand(), self._sold_out, self._prior, self.estimate, rounds=1)
        self._adopt(found)

    def _bounds(self, last: Observations) -> Mask:
        """Where demand is taken to be at least what was seen."""
        return np.zeros(last.history.shape, bool) if last.sold_out is None else last.sold_out

    def _demand(self) -> Array:
        """The estimator passes over zeros, so a period that has nothing else is given a trace."""
        zeros = (self._seen == 0) & ~self._sold_out
        closed = (zeros.sum(axis=0) >= _ZEROS_OF_A_CLOSED_PERIOD) & ~self._seen.any(axis=0)
        even = self.terms.budget / self.terms.horizon
        within_reach = np.clip(self._seen, even / _REACH, even * _REACH)
        return np.where((self._seen > 0) | (zeros & closed), within_reach, 0)

    def _adopt(self, found: LogNormalEstimate) -> None:
        terms, self.estimate = self.terms, found
        problem = Problem(terms.prices, terms.budget, found.model())
        self._agent = self._planner(problem, integer=terms.integer, sales_only=terms.sales_only)


class RefitOnSales(Refit):
    """`Refit` making the usual mistake: it takes sales for demand."""

    _planner = SalesAsDemand

    def __init__(self, terms: Terms) -> None:
        if not terms.sales_only:
            raise NotApplicableError("it is for sales only")
        super().__init__(terms)

    def _bounds(self, last: Observations) -> Mask:
        return super()._bounds(last) & (last.history == 0)  # nothing allocated, nothing seen
