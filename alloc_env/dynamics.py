"""The transition of one period, which every environment applies to floats or to arrays."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr


class Arithmetic(NamedTuple):
    """The few operations that differ between floats and arrays; NumPy is slow on one float."""

    minimum: Callable[[Any, Any], Any]
    maximum: Callable[[Any, Any], Any]
    round: Callable[[Any], Any]
    log: Callable[[Any], Any]
    log_normal_cdf: Callable[[Any], Any]


FLOATS = Arithmetic(
    minimum=lambda a, b: b if b < a else a,  # the built-in `min` takes three times as long
    maximum=lambda a, b: b if b > a else a,
    round=lambda value: float(round(value)),
    log=math.log,
    log_normal_cdf=log_ndtr,
)
ARRAYS = Arithmetic(np.minimum, np.maximum, np.rint, np.log, log_ndtr)


def transition(
    remaining: Any, request: Any, demand: Any, price: Any, integer: bool, using: Arithmetic
) -> tuple[Any, Any, Any]:
    """The allocation, its revenue and the budget left. A unit is spent even if it does not sell."""
    allocation = using.minimum(using.maximum(request, 0.0), remaining)
    if integer:
        allocation = using.round(allocation)
    return allocation, price * using.minimum(demand, allocation), remaining - allocation
