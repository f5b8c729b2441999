"""One channel with any two laws and no place to wait, G^X/G/1/0, from the renewal function.

A cycle starts with each service. By Wald's identity it lasts 1 + M gaps on average, where M is
the mean number of batches that come strictly before the service ends.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from qlib.errors import NoExactMethod
from qlib.exact._band import Band
from qlib.exact._blend import SAMPLED, Blend, Source, Sums, backwards, tails_at
from qlib.exact._cells import (
    MOST_CELLS,
    TIE,
    Atoms,
    Density,
    Time,
    common_step,
    exceeds,
    first_step,
    in_unit,
    listed_sums,
    unrounded,
)
from qlib.exact._counts import check_size
from qlib.exact._limit import TOLERANCE, Estimate, first_accurate, settle
from qlib.exact._offsets import NearLattice, Waves
from qlib.exact._pattern import Pattern
from qlib.exact._points import quantiles, thinned, visits
from qlib.exact._ripple import Ripple
from qlib.exact._sketch import is_sketch
from qlib.exact._spectrum import Spectrum, lowest_count
from qlib.laws.base import Array, Law
from qlib.results import ExactResult
from qlib.systems import LossSystem, Queue

METHOD = "renewal function of the arrivals"
_DECAY = 28  # the FFT folds over exp(−28), and a quarter of its length is used
_ROUNDING = 1e-10
_AROUND = 4  # cells on either side of a tie
_LISTED = 64  # the first arrivals, whose sums are taken without a lattice if they are few


class _Count(NamedTuple):
    mean: float
    error: float
    method: str = METHOD


def solve(system: LossSystem | Queue) -> ExactResult:
    """Return the stationary characteristics of one channel with no waiting places.

    If sums of atoms crowd too finely for a lattice, that detail is sampled, with a fixed seed, and
    `method` says so.

    Raises
    ------
    NoExactMethod
        For other systems, and if the laws are too rough for an error of 1e-4; the aim is 1e-6.

    Examples
    --------
    >>> import qlib as q
    >>> system = q.LossSystem(
    ...     arrivals=q.Deterministic(1), service=q.Uniform(0, 2), channels=1
    ... )
    >>> round(solve(system).p_reject, 6)
    0.333333
    """
    if system.capacity != 1:
        raise NoExactMethod("needs one channel and no waiting places")
    if getattr(system, "overload", None):
        raise NoExactMethod("needs one mode of service")
    service, gap = system.laws[0], system.arrivals.mean
    missed, error, method = _missed(system.arrivals, service)
    cycle = max((1 + missed) * gap, service.mean)
    busy = service.mean / cycle
    values = {
        "p": [1 - busy, busy],
        "mean_number": busy,
        "p_reject": (system.batch.mean - 1 + system.batch.mean * missed)
        / (system.batch.mean * (1 + missed)),
        "throughput": 1 / cycle,
        "utilization": [busy],
        "mean_busy_channels": busy,
        "mean_busy_period": service.mean,
        "mean_idle_period": cycle - service.mean,
        "mean_queue": 0.0,
        "mean_wait": 0.0,
        "p_wait": 0.0,
        "mean_sojourn": service.mean,
    }
    return ExactResult(
        system,
        method,
        values,
        error=error,
        from_means=("mean_busy_period", "mean_sojourn"),
    )


def _missed(arrivals: Law, law: Law) -> _Count:
    """Return the mean number of batches that come during a service, and the error of the shares."""
    gap, service, _ = unrounded(in_unit(arrivals, law.mean), in_unit(law, law.mean))
    # Gaps of 0 only repeat an arrival, the one that starts the service included.
    repeats, lasts = arrivals.cdf(0), law.sf(0)
    if isinstance(gap, Atoms) and gap.values[0] == 0:
        repeats = gap.probs[0]
        gap = Atoms(gap.values[1:], gap.probs[1:] / gap.probs[1:].sum())
    count, error, method = _renewals(gap, service, law.mean)
    missed = (repeats * lasts + max(count, 0)) / (1 - repeats)
    return _Count(missed, error / (1 - repeats + repeats * lasts), method)


def _renewals(gap: Time, service: Time, unit: float) -> _Count:
    """Return the mean number of renewals strictly within a service of mean 1, and its error."""
    ripple, grain = None, 0.0
    if isinstance(gap, Atoms) and isinstance(service, Atoms):
        # A longer gap ends the count, and must not be shared with a node within a service.
        count = np.searchsorted(gap.values, service.reach, side="right") or 1
        inside = Atoms(gap.values[:count], gap.probs[:count])
        if 4 * service.reach < MOST_CELLS * (tick := common_step(inside.values, 1e8)):
            renewals, _ = _on_lattice(inside, service, tick, math.inf, 0)
            times = np.arange(len(renewals), dtype=float) * tick * (1 + 10 * TIE)
            return _Count(float(renewals @ service.sf(times)), _ROUNDING)
        grain = common_step(np.append(inside.values, service.values), 1e8)
        ripple = Ripple(Pattern((gap, service), grain, max(gap.mean, 1), unit, nodes=2**21))
    limit = partial(_in_the_limit, gap, service, grain, ripple)
    if not ripple or is_sketch():
        return limit()
    sampled, near = partial(_sampled, *ripple.pattern.laws), NearLattice.find(ripple.pattern)
    if not near:
        return first_accurate([limit, sampled])
    clusters = [] if near.has_strays else [partial(_in_clusters, near)]
    return first_accurate([*clusters, sampled, limit])


def _in_clusters(near: NearLattice) -> _Count:
    """Return `_renewals` near a lattice: the mass above 0 of a service less 1, 2, ... gaps."""
    gap, service = near.gap.atoms, near.service.atoms
    # By Chernoff's bound, this many gaps fit in a service with a chance below exp(−16).
    steps = -(16 + service.reach / gap.mean) / math.log(gap.probs @ np.exp(-gap.values / gap.mean))
    width, span = near.width(1), near.span(1, 1, steps)
    lowest, scale = lowest_count(near, span), max(1, 1 / gap.mean)
    cells = int(near.service.counts[-1]) + 1 - lowest
    check_size(4 * cells, "lattice points", MOST_CELLS)
    size = fft.next_fast_len(4 * cells)

    def column(frequency: float) -> tuple[Waves, int]:
        one = fft.fft(near.gap.rows(frequency, -_DECAY / size)[:cells], size)
        later = fft.ifft(one**2 / (1 - one))[:cells] * np.exp(np.arange(cells) * (_DECAY / size))
        services = fft.fft(near.service.rows(frequency, 0), size)
        rows = fft.ifft(services * fft.fft(later, size).conj())
        return rows[np.arange(lowest, cells + lowest)] / scale, size

    spectrum = Spectrum(column, near, width, span)
    later = column(0.0)[0][1 - lowest :].real.sum() + spectrum.excess(np.zeros(1))[0]
    count = exceeds(service, gap) + scale * float(later)
    return _Count(count, spectrum.error * scale / (1 + count))


def _sampled(gap: Atoms, service: Atoms) -> _Count:
    """Return `_renewals` as a `Blend`, from a service less 1, 2, ... gaps."""
    back = backwards(gap, 1.1 * service.reach)
    band = Band(back.values[0], service.reach, min(gap.mean, 1) / 4)
    # The walks start a margin higher, so that where they stop is far from where they are counted.
    raised = Atoms(service.values + band.margin, service.probs)
    scale = max(1, 1 / gap.mean)

    def lattice(step: float) -> Waves:
        renewals, masses = _on_lattice(gap, raised, step, math.inf, 0)
        size = fft.next_fast_len(2 * len(masses), real=True)
        left = fft.irfft(fft.rfft(masses, size) * fft.rfft(renewals, size).conj(), size)
        return band.of_masses(left[: len(masses)] / scale, step)

    def draw(size: int, rng: np.random.Generator) -> list[Sums]:
        starts = quantiles(raised, math.ceil(size / (1 + raised.mean / gap.mean)), rng)
        points = visits(starts, np.zeros(1), quantiles(gap, size // 4, rng), rng)
        stride = math.ceil(size / 500_000)
        return [Sums(thinned(points, stride, rng), stride / len(starts) / scale, back)]

    source = Source(lattice, band.blurs(gap), draw, raised.mean / gap.mean, rate=0.75)
    blend = Blend(band, source, tails_at(band, np.array([band.margin])))
    count = scale * float(blend.answer[0])
    return _Count(count, blend.error * scale / (1 + count), METHOD + SAMPLED)


def _in_the_limit(gap: Time, service: Time, grain: float, ripple: Ripple | None) -> _Count:
    """Return `_renewals` from ever finer lattices."""
    listed, rest = listed_sums(gap, dict.fromkeys(range(1, _LISTED + 1), 1.0))
    known, first = exceeds(service, listed), _LISTED - len(rest)
    step = first_step(min(max(gap.mean, 1 / 256), 1) / 8, grain, gap, service)

    # Where both densities are steep at 0, short services are taken on lattices of their own.
    steep = _steep(gap) and _steep(service)
    short = 64 * step
    if steep:
        known += _in_short_services(gap, service, short, first)

    def count(step: float, cap: float) -> tuple[float, float, float]:
        renewals, masses = _on_lattice(gap, service, step, cap, first)
        times = np.arange(len(masses), dtype=float) * step
        # Of the lattice's ties, the true ones come too late, and half of the others.
        within = np.cumsum(renewals) - renewals * (1 + min(grain / step, 1)) / 2
        if steep:
            within *= 1 - _fading(times / short)
        total = masses @ within
        if service.reach > cap:
            # Far out there is one renewal to a mean gap, and a wave that averages out.
            ahead, weights = within - times / gap.mean, np.sin(np.pi * (2 * times / cap - 1)) ** 4
            wave = ahead[-3] - np.average(ahead, weights=weights * (times > cap / 2))
            total += (1 - masses @ times) / gap.mean - masses[-3] * wave
        # A large atom near a tie stands out from the masses at the next few distances.
        padded = np.pad(renewals, _AROUND)
        near = np.array([masses @ padded[k : k + len(masses)] for k in range(2 * _AROUND + 1)])
        tied = near[_AROUND]
        unseen_ties = np.abs(np.diff(near, 2)).max() if ripple else 0
        return known + float(total), float(unseen_ties), float(tied) / step

    cap, change = step * 2.0 ** math.ceil(math.log2(32 / step)), 0.0
    if isinstance(service, Atoms):
        cap = math.inf
    while service.reach > cap:
        near, far = count(step, cap)[0], count(step, 2 * cap)[0]
        cap, change = 2 * cap, abs(far - near) / (1 + far)
        if change < TOLERANCE / 20:
            break
    total, _, density = count(step, cap)
    scale, finest = 1 + total, 4 * min(service.reach, cap) / MOST_CELLS
    # Sums of atoms may crowd in clusters, which only a lattice finer than their spacing shows.
    while ripple and not is_sketch() and step > max(16 * finest, 1.5 * grain):
        if step * density < 2 * TOLERANCE * scale or not ripple.pattern.exists:
            break
        step /= 2

    def estimate(step: float) -> Estimate:
        total, unseen_ties, _ = count(step, cap)
        values = np.array([total / scale])
        return Estimate(lambda _: values, values, unseen_ties / scale)

    aim = TOLERANCE * (0.9 if ripple else 0.1)
    found = settle(estimate, step, finest, "the share lost", ripple, aim)
    error = found.error + 2 * change * (service.reach > cap) + 50 * _ROUNDING
    return _Count(float(found.function(found.probes)[0]) * scale, error)


def _steep(time: Time) -> bool:
    return isinstance(time, Density) and time.law.cdf(1e-6 * time.law.mean) > 1e-4


def _fading(x: Array) -> Array:
    """Fall smoothly from 1 at x = 1/4 to 0 at x = 1."""
    return special.erfc(12 * (x - 5 / 8)) / 2


def _in_short_services(gap: Time, service: Time, end: float, skipped: int) -> float:
    """Return the renewals within a service, weighted by `_fading` of its length over `end`."""
    total, part = 0.0, 1.0
    while end > 1e-70 and (part > 1e-11 or end > gap.mean):
        parts = []
        for cells in 2048, 4096:
            renewals, masses = _on_lattice(gap, service, end / cells, end, skipped)
            shares = np.arange(len(masses), dtype=float) / cells
            weights = masses * (_fading(shares) - _fading(8 * shares))
            parts.append(float(weights @ (np.cumsum(renewals) - renewals / 2)))
        part = (4 * parts[1] - parts[0]) / 3
        total, end = total + part, end / 8
    return total


def _on_lattice(
    gap: Time, service: Time, step: float, cap: float, skipped: int
) -> tuple[Array, Array]:
    """Return at each node the mean number of renewals after the first few, and the service."""
    check_size(4 * min(service.reach, cap) / step, "lattice points", MOST_CELLS)
    masses = np.append(service.masses(step, cap), [0, 0])
    size = fft.next_fast_len(4 * len(masses), real=True)
    damping = np.exp(np.arange(len(masses)) * (-_DECAY / size))
    gaps = gap.masses(step, len(masses) * step)[: len(masses)]
    transform = fft.rfft(gaps * damping[: len(gaps)], size)
    renewals = fft.irfft(transform ** (skipped + 1) / (1 - transform), size)
    return renewals[: len(masses)] / damping, masses
