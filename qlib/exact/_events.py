"""How many events fall in a random time, such as arrivals in a service, by quadrature.

Times are in units of 1/rate, so that nothing here depends on the user's unit.
"""

import math
from itertools import accumulate, product

import numpy as np
from scipy import special

from qlib._progress import counted
from qlib.laws.base import Array, Law
from qlib.systems.base import Batch

_TINY = 1e-300  # smaller probabilities are dropped, as arithmetic on subnormal numbers is slow
_UNDERFLOW = 750  # exp(−750) is 0
_CHUNK = 128  # quadrature points handled at once
_PIECE = 200_000_000  # products in one call of NumPy, which holds up Ctrl-C


def from_top(terms: Array) -> Array:
    """Return the sums of `terms` from each index to the end."""
    return np.cumsum(terms[::-1])[::-1]


def added(*terms: Array) -> Array:
    """Return the sum of arrays of any lengths, with zeros beyond their ends."""
    total = np.zeros(max(map(len, terms)), dtype=terms[0].dtype)
    for term in terms:
        total[: len(term)] += term
    return total


def convolve(first: Array, second: Array) -> Array:
    """Return the convolution, in pieces that are short enough to be interrupted."""
    if len(first) * len(second) <= _PIECE:
        return np.convolve(first, second)
    short, long = sorted([first, second], key=len)
    result, step = np.zeros(len(long) + len(short) - 1), min(len(short), math.isqrt(_PIECE))
    stride = _PIECE // step + 1
    corners = list(product(range(0, len(short), step), range(0, len(long), stride)))
    for i, j in counted(corners, "convolving"):
        piece = np.convolve(short[i : i + step], long[j : j + stride])
        result[i + j : i + j + len(piece)] += piece
    return result


def correlate(table: Array, weights: Array, count: int) -> Array:
    """Return Σ weights[j] table[k + j] for k < `count`, with zeros beyond the table; in pieces."""
    table, result = np.pad(table, (0, count + len(weights))), np.empty(count)
    step = _PIECE // len(weights) + 1
    for low in counted(range(0, count, step), "convolving"):
        high = min(low + step, count)
        result[low:high] = np.correlate(table[low : high + len(weights) - 1], weights)
    return result


def batch_sizes(batch: Batch, length: int) -> Array:
    """Return P(X = k) for k < `length`, and last P(X ≥ `length`)."""
    sizes = [min(size, length) for size in batch]
    return np.bincount(sizes, list(batch.values()), length + 1).astype(float)


def places_in_batch(batch: Batch) -> Array:
    """Return the probabilities that a customer has 0, 1, ... ahead in its own batch."""
    return from_top(batch_sizes(batch, batch.largest))[1:] / batch.mean


def poisson_chances(means: Array | float, length: int) -> tuple[slice, Array]:
    """Return the counts below `length` that do not underflow, and their Poisson probabilities.

    A column of means gives a row for each.
    """
    window = _window(np.asarray(means), length)
    events = np.arange(window.start, window.stop)
    return window, np.exp(special.xlogy(events, means) - means - special.gammaln(events + 1))


def poisson_counts(law: Law, rate: float, length: int) -> tuple[Array, Array, float]:
    """Describe the number of Poisson events during a service.

    Returns
    -------
    counts, times : ndarray
        The probability of k events in all, and the mean time spent with k events so far.
        The last entries, at k = `length`, stand for that many or more.
    log_quiet : float
        The logarithm of ``counts[0]``, which may itself underflow.
    """
    reach = (length + 10 * math.sqrt(length) + _UNDERFLOW) / rate
    rule = law.quadrature(rate, reach)
    order = np.argsort(rule.points)
    means, log_weights = np.maximum(rate * rule.points[order], _TINY), rule.log_weights[order]
    weights = np.exp(log_weights)

    events = np.arange(float(length))
    log_factorials = special.gammaln(events + 1)
    counts = np.zeros(length + 1)
    for start in counted(range(0, len(means), _CHUNK), "integrating"):
        mean = means[start : start + _CHUNK, None]
        window = _window(mean, length)
        terms = np.exp(events[window] * np.log(mean) - mean - log_factorials[window])
        counts[window] += weights[start : start + _CHUNK] @ terms
    counts[length] = weights @ special.gammainc(length, means)

    # A stay at k ends with an event at unit rate, so its mean length is P(more than k events).
    lasting = law.quadrature(rate, reach, survival=True)
    beyond = rate * lasting.weights @ special.gammainc(length, rate * lasting.points)
    times = np.append(from_top(counts)[1:], beyond)
    return _flushed(counts), _flushed(times), float(special.logsumexp(log_weights - means))


def compound(rows: Array, batch: Batch) -> Array:
    """Turn each row, a measure on the number of batches, into one on the number of customers.

    The last column stands for its own index or more, before and after.
    """
    if batch.largest == 1:
        return rows
    length = rows.shape[1] - 1
    sizes = np.trim_zeros(batch_sizes(batch, length), "b")
    result = np.zeros_like(rows)
    # The law of the total of `number` batches: `total` from the index `low` on, and `beyond`.
    total, low, beyond = np.ones(1), 0, 0.0
    most = np.flatnonzero(rows.any(axis=0)).max(initial=0)
    for number in counted(range(most + 1), "adding batches"):
        result[:, low : low + len(total)] += rows[:, number, None] * total
        result[:, length] += rows[:, number] * beyond
        total = _add_batch(total, sizes)
        beyond += total[length - low :].sum()
        kept = np.flatnonzero(total[: length - low] > _TINY)
        if not kept.size:
            result[:, length] += rows[:, number + 1 :].sum(axis=1)
            break
        total, low = total[kept[0] : kept[-1] + 1], low + int(kept[0])
    return _flushed(result)


def _add_batch(total: Array, sizes: Array) -> Array:
    possible = np.flatnonzero(sizes)
    if len(possible) > 8 + len(sizes) / 8:
        return convolve(total, sizes)
    result = np.zeros(len(total) + len(sizes) - 1)
    for size in possible:
        result[size : size + len(total)] += sizes[size] * total
    return result


def binomial_counts(law: Law, rate: float, most: int) -> tuple[list[Array], Array, Array]:
    """Describe the calls during a service that starts with f = 0, ..., `most` idle sources.

    Only f = `most` is integrated. Leaving out one source at random then gives f − 1 from f.

    Returns
    -------
    counts : list of ndarray
        For each f, the probabilities of 0, ..., f calls.
    full_times : ndarray
        For each f, the mean time for which the service goes on after all have called.
    log_quiet : ndarray
        For each f, the logarithm of the probability of no call.
    """
    all_called = math.log(most + 1) + 40
    # Later than that, only the tiny chances that a few sources stay silent still change.
    cuts = np.arange(all_called, _UNDERFLOW, 4) / rate
    rule = law.quadrature(most * rate, all_called / rate, cuts=cuts)
    order = np.argsort(rule.points)
    spans, log_weights = rate * rule.points[order], rule.log_weights[order]

    calls = np.arange(most + 1.0)
    choices = accumulate(range(most), lambda ways, i: ways * (most - i) // (i + 1), initial=1)
    log_choices = np.array([math.log(ways) for ways in choices])
    row = np.zeros(most + 1)
    for start in counted(range(0, len(spans), _CHUNK), "integrating"):
        span = spans[start : start + _CHUNK, None]
        log_called = _log_called(span)
        window = _window(most * np.exp(log_called), most + 1)
        called = calls[window]
        terms = np.exp(log_choices[window] + called * log_called - (most - called) * span)
        row[window] += np.exp(log_weights[start : start + _CHUNK]) @ terms

    lasting = law.quadrature(most * rate, all_called / rate, survival=True)
    full_times = np.empty(most + 1)
    full_times[most] = rate * lasting.weights @ np.exp(most * _log_called(rate * lasting.points))
    counts = [_flushed(row / row.sum())]
    for idle in range(most, 0, -1):
        row, called = counts[-1], calls[: idle + 1]
        counts.append(((idle - called[:-1]) * row[:-1] + called[1:] * row[1:]) / idle)
        full_times[idle - 1] = full_times[idle] + row[idle] / idle
    counts.reverse()

    log_quiet = [
        math.log(row[0]) if row[0] > 1e-250 else _log_sum(log_weights - idle * spans)
        for idle, row in enumerate(counts)
    ]
    return counts, full_times, np.array(log_quiet)


def _window(means: Array, length: int) -> slice:
    """Return the counts outside which Poisson or binomial probabilities of such means underflow."""
    least, most = means.min(), means.max()
    return slice(
        int(min(max(least - 40 * math.sqrt(least), 0), length)),
        int(min(most + 40 * math.sqrt(most) + 300, length)),
    )


def _log_called(span: Array) -> Array:
    return np.log(np.maximum(-np.expm1(-span), _TINY))


def _log_sum(logs: Array) -> float:
    top = logs.max()
    return top + math.log(np.exp(logs[logs > top - 50] - top).sum())


def _flushed(values: Array) -> Array:
    return np.where(values > _TINY, values, 0.0)
