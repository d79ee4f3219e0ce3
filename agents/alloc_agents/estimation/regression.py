"""A ridge regression for each period, over the episodes."""

import numpy as np

from alloc_env.checks import Array, Mask


class Regression:
    """Of any (episodes, T) targets on these (episodes, T, k) features, where they are `usable`.

    Features are standardised, and one that is NaN counts as its period's mean. Each period has an
    intercept of its own, so a *shift* is measured from that period's mean.
    """

    def __init__(self, features: Array, usable: Mask, ridge: float) -> None:
        given = usable[..., None] & ~np.isnan(features)
        self.centre = np.where(given, features, 0).sum(axis=0) / np.maximum(given.sum(axis=0), 1)
        centred = np.nan_to_num(features - self.centre)
        # One scale for all periods: a feature that hardly moves in one must not be magnified there.
        squares = (given * centred**2).sum(axis=(0, 1))
        spread = np.sqrt(squares / np.maximum(given.sum(axis=(0, 1)), 1))
        varies = spread > 1e-9 * np.abs(self.centre).max(axis=0, initial=0)
        self._scale = np.where(varies, spread, np.inf)
        self._usable = usable
        self._scores = centred / self._scale
        rows = (self._scores * usable[..., None]).transpose(1, 2, 0)  # (T, k, episodes)
        products = rows @ rows.transpose(0, 2, 1) + ridge * np.eye(features.shape[2])
        self._weights = np.linalg.solve(products, rows)

    def slopes(self, targets: Array) -> Array:
        """(T, k), in the features' own units."""
        return self._standard_slopes(targets) / self._scale

    def shifts(self, targets: Array) -> Array:
        return np.einsum("etk,tk->et", self._scores, self._standard_slopes(targets))

    def left_out_shifts(self, targets: Array) -> Array:
        """Each as the other episodes alone would give it, so that what is left is a true error."""
        shifts, deviations = self.shifts(targets), self._deviations(targets)
        leverage = np.einsum("etk,tke->et", self._scores, self._weights)
        beside_the_mean = 1 - 1 / np.maximum(self._usable.sum(axis=0), 2)
        errors = (deviations - shifts) * beside_the_mean / (beside_the_mean - leverage)
        return np.where(self._usable, deviations - errors, shifts)

    def left_out_error(self, targets: Array) -> float:
        errors = self._deviations(targets) - self.left_out_shifts(targets)
        return float((errors[self._usable] ** 2).sum())

    def _standard_slopes(self, targets: Array) -> Array:
        return np.einsum("tke,et->tk", self._weights, self._deviations(targets))

    def _deviations(self, targets: Array) -> Array:
        mean = (targets * self._usable).sum(axis=0) / np.maximum(self._usable.sum(axis=0), 1)
        return targets - mean
