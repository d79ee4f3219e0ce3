"""What the pooled network is given, and the sums that it takes over periods.

The design is Deep Sets (Zaheer et al., 2017): one small layer is applied to each period's row, and
the results are summed. The inputs are ratios to the current period or to what is still to come, so
they mean the same at any horizon and wherever a phase begins. Stored policies rest on these
definitions, so they never change.

Everything here works on arrays and on tensors: `xp` is the module `numpy` or `torch`.
"""

from typing import Any, NamedTuple

import numpy as np

from alloc_env.layout import ObservationLayout, Parts

_TINY = 1e-12  # stands for zero in a ratio or a logarithm
_SCORE_LIMIT = 3.0  # beyond it a score says no more than "far out", as after allocating nothing
_PRICE_SHARPNESS = 5.0  # of the soft test for whether a later period is dearer


class Inputs(NamedTuple):
    """A batch of observations as the network takes them.

    A row is multiplied by its weight. The layer has no bias and a ReLU, so its output is then
    multiplied by that weight too, and padding adds nothing.
    """

    direct: Any  # (batch, numbers), which go straight to the later layers
    coming: Any  # (batch, T, columns), weighted by their shares of the coming demand
    past: Any  # (batch, T or 0, columns), weighted by how much each can tell
    worth: Any  # (batch,) the reward if every period sold its typical demand from now on, over T


def pools_the_past(layout: ObservationLayout) -> bool:
    """Whether past periods tell more than the belief does, or in "markov" the latest demand."""
    return not (layout.belief or (layout.family == "markov" and not layout.sales_only))


def inputs_of(layout: ObservationLayout, parts: Parts, xp: Any) -> Inputs:
    """Return the network's inputs for the parts of a batch of observations."""
    price, demand = parts.coming[..., 0], parts.coming[..., 1]
    horizon = price.shape[1]
    total = demand.sum(1)[:, None] + _TINY
    shares = demand / total
    dearer = xp.log((price + _TINY) / (price[:, :1] + _TINY))
    nearness = 1 / xp.ones_like(price[:1]).cumsum(1)
    about_demand = [3 * parts.coming[..., 2] - 1, *_columns(parts.coming, first=3)]
    coming = [1, dearer, xp.tanh(_PRICE_SHARPNESS * dearer), nearness, *about_demand]

    remaining = horizon * parts.state[:, 0]
    direct = [
        3 * xp.log1p(remaining / total[:, 0]) - 1.5,
        xp.tanh(remaining / (3 * demand[:, 0] + _TINY)),
        1 + xp.log(shares[:, 0] + 0.01) / 2,
        shares[:, 0],
        *(column[:, 0] for column in about_demand),
        *_what_is_known(layout, parts, xp),
    ]
    return Inputs(
        direct=xp.stack(direct, -1),
        coming=xp.stack([shares * column for column in coming], -1),
        past=_weighted_past(layout, parts, nearness, xp),
        worth=(price * demand).mean(1),
    )


def _what_is_known(layout: ObservationLayout, parts: Parts, xp: Any) -> list[Any]:
    """Return the direct inputs about the hidden state. The belief makes all others needless."""
    parameter = parts.state[:, 2]
    if layout.belief:
        return [2 * parts.belief[:, 0] - 1]
    if layout.family == "presale":
        return [2 * parameter - 1]
    latest = parts.past[:, 0]
    score = latest[:, 0].clip(-_SCORE_LIMIT, _SCORE_LIMIT)
    return [4 * parameter - 3, parameter * score, *_columns(latest, first=1)]


def _weighted_past(layout: ObservationLayout, parts: Parts, nearness: Any, xp: Any) -> Any:
    past = parts.past
    if not pools_the_past(layout):
        return past[:, :0]
    if layout.family == "presale":
        weights = past[..., -1]  # how far apart a hit and a miss lie
    else:
        periods_played = past.shape[1] * parts.state[:, 1:2]
        weights = nearness * (1 / nearness < periods_played + 0.5)
    columns = [1, past[..., 0].clip(-_SCORE_LIMIT, _SCORE_LIMIT), *_columns(past, first=1)]
    return xp.stack([weights * column for column in columns], -1)


def _columns(table: Any, first: int) -> list[Any]:
    return [table[..., column] for column in range(first, table.shape[-1])]


def pooled(inputs: Inputs, coming_weight: Any, past_weight: Any, xp: Any) -> Any:
    """Return the direct inputs beside the sums, for (units, columns) weights of the two layers."""
    features = [inputs.direct, _sum_over_periods(inputs.coming, coming_weight, xp)]
    if past_weight is not None:
        # The logarithm keeps a long run of evidence near what training has shown.
        features.append(xp.log1p(_sum_over_periods(inputs.past, past_weight, xp)))
    return xp.concatenate(features, -1)


def _sum_over_periods(rows: Any, weight: Any, xp: Any) -> Any:
    size, horizon, columns = rows.shape
    units = rows.reshape(-1, columns) @ weight.T
    rectified = np.maximum(units, 0, out=units) if xp is np else xp.relu_(units)
    return rectified.reshape(size, horizon, -1).sum(1)


def example_inputs(layout: ObservationLayout) -> Inputs:
    """Return the inputs for one blank observation, whose shapes give the layers their sizes."""
    return inputs_of(layout, layout.unflatten(np.zeros((1, *layout.space(1).shape))), np)
