"""From the law of the number of customers to the characteristics that follow from it."""

import math
from typing import Any

import numpy as np
from scipy import special

from qlib.errors import NoExactMethod
from qlib.laws.base import Array

__all__ = ["check_size", "from_ratios", "ordered_utilization", "periods"]

_LOG_LARGEST = math.log(np.finfo(float).max)


def check_size(count: float, what: str, limit: float) -> None:
    """Refuse a problem that has more than `limit` of `what`."""
    if count > limit:
        raise NoExactMethod(f"{int(count):,} {what} are over the limit of {int(limit):,}")


def from_ratios(ratios: Array) -> Array:
    """Return the logarithms of the probabilities for which p[k + 1] / p[k] = ratios[k].

    The sums run outwards from the mode, so they are small wherever a probability is not.

    Examples
    --------
    >>> np.exp(from_ratios(np.array([2, 0.5]))).round(12).tolist()
    [0.25, 0.5, 0.25]
    """
    with np.errstate(divide="ignore"):
        steps = np.log(ratios)
    mode = int(np.argmax(np.append(0, np.cumsum(steps))))
    below = -np.cumsum(steps[:mode][::-1])[::-1]
    log_p = np.concatenate([below, [0], np.cumsum(steps[mode:])])
    return log_p - special.logsumexp(log_p)


def ordered_utilization(ratios: Array) -> Array:
    """Return each channel's utilization if the first i channels obey the first i `ratios`.

    With B(i) the share of time that the first i channels are all busy, and I(i) the mean number
    idle among them, U(i) = B(i) (1 + I(i − 1)) and I(i) = (1 − B(i)) (1 + I(i − 1)). This
    avoids the difference of two mean numbers of busy channels.
    """
    utilization = np.zeros(len(ratios))
    full, idle = 1.0, 0.0
    for i, ratio in enumerate(ratios.tolist()):
        odds = ratio * full
        full = odds / (1 + odds)
        utilization[i] = full * (1 + idle)
        idle = (1 + idle) / (1 + odds)
    return np.minimum(utilization, 1)


def periods(log_p: Array, idle: float) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the mean idle and busy periods, and the reason if the latter is out of range.

    `log_p` holds the logarithms of p[0] and of probabilities that add up to 1 − p[0].
    """
    log_busy = math.log(idle) + special.logsumexp(log_p[1:]) - log_p[0]
    if log_busy < _LOG_LARGEST:
        return {"mean_idle_period": idle, "mean_busy_period": math.exp(log_busy)}, {}
    reason = f"it is about 10^{log_busy / math.log(10):.0f}, beyond the range of floating point"
    return {"mean_idle_period": idle}, {"mean_busy_period": reason}
