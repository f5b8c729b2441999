"""M^X/D/s, by the ladder heights of a random walk.

Everyone in service now has left one service time later. So the number in the system is
N = Q + A, where A counts the arrivals in one service time and the queue Q = max(N − s, 0) is
distributed as the maximum of a random walk with steps A − s. That maximum is a geometric sum of
ladder heights, whose law is h_k = Σ_j u_j P(A = s + k + j), where u_j is the mean number of
visits to −j before the walk first rises above 0.

Only u comes from complex roots. With single arrivals P(A = s + k + j) falls with j and u_0 ≥ 1,
so absolute accuracy in u gives relative accuracy in h, and all later sums have positive terms.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qlib.errors import NoExactMethod
from qlib.exact._counts import check_size, periods
from qlib.laws.base import Array
from qlib.results import ExactResult
from qlib.systems import Queue
from qlib.systems.base import Batch

__all__ = ["solve"]

_MOST_CHANNELS = 100_000
_LARGEST_BATCH = 200
_MOST_WORK = 4e9
_LONGEST_QUEUE = 1_000_000  # entries of the law of Q
_REST = 1e-16
_HUGE = 1e150
_BATCH_ERROR = 1e-12  # with batches P(A = r) has troughs, where rounding in u shows


def solve(system: Queue) -> ExactResult:
    """Return the characteristics of an unbounded queue with Poisson batches and constant service.

    Examples
    --------
    >>> import qlib as q
    >>> system = q.Queue(arrivals=q.Exponential(rate=4.75), service=q.Deterministic(1), channels=5)
    >>> round(solve(system).mean_queue, 8)
    8.41124301
    """
    _check(system)
    s, batch, time = system.channels, system.batch, system.service.mean
    batches = time / system.arrivals.mean
    arrivals = _arrivals(batch, batches, s)
    heights, no_queue = _ladder_heights(batch, batches, s, arrivals[s + 1 :])
    p, tail = _number_in_system(heights, no_queue, arrivals, s)
    queue = np.arange(1, len(heights) + 1) @ heights / no_queue
    busy = np.minimum(np.arange(len(p)), s) @ p + s * tail

    log_p = np.array([math.log(no_queue) - batches, math.log(p[1:].sum() + tail)])
    values, missing = periods(log_p, system.arrivals.mean)
    values |= {
        "p": p,
        "mean_number": busy + queue,
        "mean_queue": queue,
        "mean_wait": queue / busy * time,
        "mean_sojourn": (1 + queue / busy) * time,
        "p_reject": 0,
        "throughput": busy / time,
        "utilization": np.full(s, min(busy / s, 1)),
        "mean_busy_channels": busy,
    }
    error = _BATCH_ERROR if batch.largest > 1 else 0
    return ExactResult(system, "ladder heights", values, missing=missing, tail=tail, error=error)


def _check(system: Queue) -> None:
    if system.service.support[0] != system.service.support[1]:
        raise NoExactMethod("needs a constant service time")
    if not system.arrivals.is_exponential:
        raise NoExactMethod("needs Poisson arrivals")
    if system.waiting_places is not None or system.overload:
        raise NoExactMethod("needs an unbounded queue and one mode of service")
    check_size(system.channels, "channels", _MOST_CHANNELS)
    check_size(system.batch.largest, "customers in a batch", _LARGEST_BATCH)


def _exp_series(slopes: Array, count: int) -> Array:
    """Return `count` coefficients of exp(Σ slopes[k − 1] z^k / k), rescaled if they grow large.

    This is Panjer's recursion, r c_r = Σ slopes[k − 1] c_{r−k}, from c_0 = 1.

    Examples
    --------
    >>> _exp_series(np.array([3.0]), 4).tolist()
    [1.0, 3.0, 4.5, 4.5]
    """
    width, backwards = len(slopes), slopes[::-1].copy()
    series = np.zeros(width + count)
    series[width] = 1
    for r in range(1, count):
        series[width + r] = backwards @ series[r : width + r] / r
        if series[width + r] > _HUGE:
            series[: width + r + 1] /= series[width + r]
    return series[width:]


def _arrivals(batch: Batch, batches: float, s: int) -> Array:
    """Return the law of A, until it underflows."""
    sizes = np.array(list(batch))
    rates = batches * np.array(list(batch.values()))
    # By Chernoff's bound, less than exp(−750) lies beyond `count`.
    tilts = np.geomspace(1e-4, 30, 200) / batch.largest
    count = int(np.min((np.expm1(np.outer(tilts, sizes)) @ rates + 750) / tilts))
    slopes = np.bincount(sizes - 1, sizes * rates).astype(float)
    series = _exp_series(slopes, max(count, s) + 10)
    return series / series.sum()


def _roots(batch: Batch, batches: float, s: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the s − 1 roots other than 1 of z^s = E(z^A) with |z| ≤ 1, and E(z^X) at each.

    Each is the fixed point of a contraction of the unit disc, z → ω exp(c (E(z^X) − 1)).
    """
    chances = np.bincount(list(batch), list(batch.values()))
    sizes, c = np.polynomial.Polynomial(chances), batches / s
    slope = sizes.deriv()
    unity = np.exp(2j * np.pi * np.fft.fftfreq(s)[1:])
    z = np.zeros(s - 1, dtype=complex)
    for _ in range(200):
        image = unity * np.exp(c * (sizes(z) - 1))
        newton = z - (z - image) / (1 - c * slope(z) * image)
        settled = np.all(np.abs(z - image) < 1e-13)
        z = newton / np.maximum(np.abs(newton), 1)
        if settled:
            return z, sizes(z)
    raise NoExactMethod("the roots of its characteristic equation did not settle")


def _ladder_heights(batch: Batch, batches: float, s: int, steps: Array) -> tuple[Array, float]:
    """Return h_1, h_2, ... from P(A = s + 1), P(A = s + 2), ...; and P(Q = 0) = 1 − Σ h.

    The generating function of u is u_0 / Π(1 − z_r x) over all s roots, z = 1 among them.
    """
    steps = steps[: np.flatnonzero(np.append(1, steps[1:]))[-1] + 1]
    beyond = np.cumsum(steps[::-1])[::-1]
    depth = max(1, int(np.count_nonzero(beyond > 1e-20 * beyond[0])))
    check_size(depth * (s + len(steps)), "operations", _MOST_WORK)
    roots, images = _roots(batch, batches, s)
    sums, powers = np.empty(depth), np.ones_like(roots)
    for k in range(depth):
        powers *= roots
        sums[k] = 1 + powers.real.sum()
        if k % 64 == 63:
            powers[np.abs(powers) < 1e-30] = 0  # before they turn subnormal, and slow
    log_first = batches / s * (1 + images.real.sum())
    visits = math.exp(log_first) * _exp_series(np.maximum(sums, 0), depth)
    heights = np.correlate(np.pad(steps, (0, depth - 1)), visits)
    log_rest = log_first - math.fsum(special.log1p(-roots).real)
    return heights, min((s - batches * batch.mean) * math.exp(log_rest), 1)


def _number_in_system(
    heights: Array, no_queue: float, arrivals: Array, s: int
) -> tuple[Array, float]:
    """Return `p`, until the rest is negligible against P(N > s), and that rest."""
    offset = int(np.argmax(arrivals > 0))
    arrivals, width = np.trim_zeros(arrivals), len(heights)
    most = int(min(_LONGEST_QUEUE, _MOST_WORK / len(arrivals)))
    backwards, higher = heights[::-1].copy(), np.cumsum(heights[::-1]) / no_queue
    queue = np.zeros(width + most)
    queue[width] = no_queue
    # `longer` is P(Q > k): some ladder height must jump over k.
    k, longer, enough = 0, higher[-1] * no_queue, _REST**2 * heights.sum()
    while k < most - 1 and longer > enough:
        k += 1
        queue[width + k] = backwards @ queue[k : width + k]
        longer = higher @ queue[k + 1 : width + k + 1]
    p = np.append(np.zeros(offset), np.convolve(queue[width : width + k + 1], arrivals))
    p = np.pad(p, (0, s + 10))
    rest = longer + np.cumsum(p[::-1])[::-1]
    if longer > enough:  # the entries from k + offset on lack the longer queues
        length = k + offset + 1
    else:
        length = max(s + 9, int(np.count_nonzero(rest > _REST * rest[s + 1])))
    return p[:length], rest[length]
