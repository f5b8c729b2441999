"""Sums of atoms and the places that a walk visits, as many points of equal weight.

The points are kept sorted, and their next steps are read off an evenly spread sequence with a
random start. Each step then has its true law, but neighbours together cover that law far more
evenly than independent draws. This is the array-RQMC of L'Ecuyer, Lécot and Tuffin.
"""

import math
from collections.abc import Mapping

import numpy as np

from qlib.exact._cells import TIE, Atoms
from qlib.laws.base import Array

SLACK = 16 * TIE  # in mean services: what rounding may add up to along a path
_GOLDEN, _SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1
_FEW = 400
_BLOCK = 16_384


def quantiles(atoms: Atoms, count: int, rng: np.random.Generator) -> Array:
    """Return `count` sorted points that stand for some atoms."""
    below = np.cumsum(atoms.probs)
    ends = np.minimum(below * (count / below[-1]) + rng.random(), count).astype(np.intp)
    ends[-1] = count
    return np.repeat(atoms.values, np.diff(ends, prepend=0))


def sums(atoms: Atoms, weights: Mapping[int, float], count: int, rng: np.random.Generator) -> Array:
    """Return `count` sorted points that stand for a sum of k times, where k has the `weights`."""
    if list(weights) == [1]:
        return quantiles(atoms, count, rng)
    numbers, chances = np.array(sorted(weights.items())).T
    terms, total = quantiles(Atoms(numbers, chances), count, rng), np.zeros(count)
    for first in np.searchsorted(terms, np.arange(terms[-1]), side="right"):
        total[first:] += rng.permutation(quantiles(atoms, count - first, rng))
    return np.sort(total)


def spread(points: Array, count: int, rng: np.random.Generator, turn: float = _GOLDEN) -> Array:
    """Return `count` draws from sorted points, of which every run is spread evenly over them."""
    shares = np.arange(count) * turn + rng.random()
    shares -= np.floor(shares)
    return points[(shares * len(points)).astype(np.intp)]


def thinned(points: Array, stride: int, rng: np.random.Generator) -> Array:
    """Sort points in place, and return one in every `stride`."""
    points.sort()
    return points[rng.integers(stride) :: stride].copy()


def visits(starts: Array, rises: Array, falls: Array, rng: np.random.Generator) -> Array:
    """Return the sorted `starts`, and the places that walks from there reach before 0.

    A step is one of the sorted `rises` less one of the sorted `falls`.
    """
    choices = max(len(rises), len(falls))
    ups = spread(rises, choices + len(starts), rng)
    downs = spread(falls, choices + len(starts), rng, _SILVER)
    found, places = [starts], starts
    while len(places) > _FEW:
        up, down = (rng.random(2) * choices).astype(np.intp).tolist()
        places = places + ups[up : up + len(places)]
        places -= downs[down : down + len(places)]
        places.sort()
        places = places[places.searchsorted(SLACK, side="right") :]
        found.append(places)
    while len(places):  # too few to gain from their order, so they take many steps at once
        shape = len(places), _BLOCK // len(places)
        paths = rises[rng.integers(len(rises), size=shape)]
        paths -= falls[rng.integers(len(falls), size=shape)]
        paths = places[:, None] + np.cumsum(paths, axis=1)
        going = np.logical_and.accumulate(paths > SLACK, axis=1)
        found.append(paths[going])
        places = paths[going[:, -1], -1]
    return np.concatenate(found)
