"""One channel with any two laws and an unbounded queue, G^X/G/1, by Lindley's random walk.

`walk` tries the ways to the maximum of a walk with some `steps`, and `delay` makes a law of its
tail. `factor` finds that maximum on one lattice, helped by `scales` if that covers only a window.
`grid` chooses the lattices, and `limit` and `tails` take their limit, which `work`, `moves`,
`paths`, `rows` and `strays` spare the sharpest parts. `clusters` serves laws that just miss a
lattice, and `sampled` those whose atoms crowd at many scales.
"""

from functools import partial

from qlib.delays import Delay
from qlib.errors import NoExactMethod
from qlib.exact._counts import check_size, queue_means
from qlib.exact._events import places_in_batch
from qlib.exact.random_walk.delay import WalkDelay
from qlib.exact.random_walk.walk import Walk
from qlib.results import ExactResult
from qlib.systems import Queue, System

__all__ = ["find_delay", "solve"]

_LARGEST_BATCH = 100_000


def solve(system: Queue) -> ExactResult:
    """Return the stationary characteristics of G^X/G/1, all but `p`.

    Laws on a common lattice are solved on it, to 5e-10, and others to 1e-6. If some of their
    atoms lie on or near a lattice and others far from it, the finest detail may be sampled, with
    a fixed seed, and `method` says so. The error may then be larger: it is stated up to 1e-4. The
    error of a mean is relative to the mean sojourn.

    Raises
    ------
    NoExactMethod
        For other systems, and if the load is too near 1 or the laws are too rough for that.

    Examples
    --------
    >>> import qlib as q
    >>> service = q.Discrete(values=[1, 3], probs=[0.75, 0.25])
    >>> result = solve(q.Queue(arrivals=q.Deterministic(2), service=service))
    >>> round(result.mean_wait, 6), round(result.wait.sf(1), 6)
    (0.5, 0.111111)
    """
    walk = Walk(_checked(system))
    found = walk.solution
    batch, service, load = system.batch, system.service, system.load
    ahead = _ahead(system)
    queued = found.mean + sum(count * chance for count, chance in ahead.items())
    instant = service.cdf(0)
    at_once = found.empty * sum(chance * instant**count for count, chance in ahead.items())
    values = {
        **queue_means(load, load * queued, service.mean),
        "p_wait": max(1 - at_once, 0),
        "p_reject": 0.0,
        "utilization": [load],
        # A busy period serves 1 / P(W = 0) batches on average.
        "mean_busy_period": batch.mean * service.mean / found.empty,
        "mean_idle_period": system.arrivals.mean * (1 - load) / found.empty,
    }
    return ExactResult(
        system,
        found.method,
        values,
        missing={"p": "the method follows the work and not the number; simulate estimates it"},
        error=found.error,
        from_means=("throughput", "utilization", "mean_busy_channels"),
        delays=partial(find_delay, system, walk=walk),
    )


def find_delay(system: System, which: str, walk: Walk | None = None) -> Delay:
    """Return the law of the "wait" or the "sojourn" in G^X/G/1, or raise `NoExactMethod`.

    Another method can hand ``partial(find_delay, system)`` to its result as `delays`.
    """
    queue = _checked(system)
    own = which == "sojourn"
    counts = {count + own: chance for count, chance in _ahead(queue).items()}
    return WalkDelay(walk or Walk(queue), counts)


def _checked(system: System) -> Queue:
    if not isinstance(system, Queue) or system.channels > 1 or system.capacity is not None:
        raise NoExactMethod("needs one channel and an unbounded queue")
    if system.overload:
        raise NoExactMethod("needs one mode of service")
    check_size(system.batch.largest, "customers in a batch", _LARGEST_BATCH)
    system.check_stable()
    return system


def _ahead(system: Queue) -> dict[int, float]:
    """Return the law of the number of a customer's own batch who are served earlier."""
    return dict(enumerate(places_in_batch(system.batch).tolist()))
