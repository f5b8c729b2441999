"""Two laws near a lattice, where each time is a count of steps plus a small offset."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlib.exact._cells import TIE, Atoms, coarsened, exceeds
from qlib.exact._pattern import Pattern
from qlib.laws.base import Array

_GLANCE = 2**17  # nodes of a pattern that shows all but the shortest steps

Counts: TypeAlias = NDArray[np.intp]
Waves: TypeAlias = NDArray[Any]  # complex, in single or double precision


def turned(angles: Array) -> Waves:
    """Return exp(i `angles`). NumPy's real functions are several times quicker than its complex."""
    return np.cos(angles) + 1j * np.sin(angles)


class Split:
    """Some `atoms` as `counts` of a step and `offsets` from those, and the atoms `rounded`.

    Sums of them change little if they are `coarsened`, unless their `grain` can be seen. The counts
    and offsets belong to those `runs`.
    """

    def __init__(self, atoms: Atoms, step: float, grain: float = 0.0) -> None:
        nearest = np.rint(atoms.values / step)
        visible = 1000 * grain > np.abs(atoms.values - step * nearest).mean()
        self.atoms, self.runs = atoms, atoms if visible else coarsened(atoms, nearest)
        self.counts = np.rint(self.runs.values / step).astype(np.intp)
        self.offsets = self.runs.values - step * self.counts
        counts, which = np.unique(self.counts, return_inverse=True)
        self.rounded = Atoms(
            step * counts.astype(float), np.bincount(which, self.runs.probs).astype(float)
        )
        self._last: tuple[float, Waves] = 0.0, self.runs.probs.astype(complex)

    def moment(self, order: int) -> float:
        return float(self.runs.probs @ self.offsets**order)

    def waves(self, frequency: float) -> Waves:
        if frequency != self._last[0]:
            self._last = frequency, self.runs.probs * turned(-frequency * self.offsets)
        return self._last[1]

    def rows(self, frequency: float, rate: float) -> Waves:
        """Return the transform of each count's offsets, times exp(`rate` count)."""
        waves = self.waves(frequency)
        rows = np.bincount(self.counts, waves.real) + 1j * np.bincount(self.counts, waves.imag)
        return rows * np.exp(rate * np.arange(len(rows)))


def _beyond(service: Atoms, gap: Atoms, times: Array, rises: float) -> Array:
    """Return the mass of a service less a gap beyond each time, or `rises` up to the time 0."""
    masses = np.full(len(times), rises)
    masses[times > 0] = service.sf(times[times > 0, None] + gap.values) @ gap.probs
    return masses


class NearLattice:
    """Gaps and services near the multiples of `step`, and on those of `grain` unless that is 0."""

    def __init__(self, gap: Atoms, service: Atoms, step: float, grain: float) -> None:
        self.step, self.reach = step, max(gap.reach, service.reach)
        self.grain = grain or self._fine_grain(np.concatenate([[0], gap.values, service.values]))
        self.gap, self.service = Split(gap, step, self.grain), Split(service, step, self.grain)
        self.most_offset = max(float(np.abs(law.offsets).max()) for law in (self.gap, self.service))

    @classmethod
    def find(cls, pattern: Pattern) -> "NearLattice | None":
        """Return the gaps and the services of a pattern, if they just miss a lattice."""
        gap, service = pattern.laws
        for look in pattern.with_nodes(_GLANCE), pattern:
            if look.exists and look.step:
                near = cls(gap, service, float(look.step) / look.unit, look.grain)
                counted = near.gap.counts.any() and near.service.counts.any()
                return near if counted and near.most_offset > TIE * near.reach else None
        return None

    @property
    def has_strays(self) -> bool:
        """Whether some offsets are so much larger than most that no `Spectrum` resolves both."""
        offsets = np.abs(np.append(self.gap.offsets, self.service.offsets))
        probs = np.append(self.gap.runs.probs, self.service.runs.probs)
        usual = float(np.quantile(offsets, 0.5, weights=probs, method="inverted_cdf"))
        return self.most_offset > max(300 * usual, 300 * self.grain, self.step / 100)

    def width(self, services: float) -> float:
        """Return the usual offset of a step: of one gap, and so many `services` on average."""
        return math.sqrt(self.gap.moment(2) + services * self.service.moment(2))

    def span(self, services: float, largest: int, steps: float) -> float:
        """Return an offset beyond that of so many `steps`, each of `largest` services at most."""
        gap, service = self.gap, self.service
        drift = abs(services * service.moment(1) - gap.moment(1))
        most = (1 + largest) * self.most_offset
        return 6 * self.width(services) * math.sqrt(steps) + drift * steps + 4 * most

    def between(self, x: Array) -> Array:
        """Return the times halfway from the node nearest to x to the next."""
        return (np.rint(x / self.step) + 0.5) * self.step

    def service_excess(self, x: Array) -> Array:
        """Return the mass of a service beyond x, less that of a rounded one `between` the nodes."""
        return self.service.atoms.sf(x) - self.service.rounded.sf(self.between(x))

    def step_excess(self, x: Array) -> Array:
        """Return the same for a service less a gap."""
        gap, service, values = self.gap, self.service, np.empty(len(x))
        for index, (point, middle) in enumerate(zip(x, self.between(x), strict=True)):
            values[index] = exceeds(service.atoms, gap.atoms, point)
            values[index] -= exceeds(service.rounded, gap.rounded, middle)
        return values

    def rise_excess(self, added: Split, x: Array) -> Array:
        """Return the same for the steps that end above 0, plus one of the times `added`."""
        gap, service, values = self.gap, self.service, np.empty(len(x))
        rises = exceeds(service.atoms, gap.atoms)
        for index, (point, middle) in enumerate(zip(x, self.between(x), strict=True)):
            true = _beyond(service.atoms, gap.atoms, point - added.atoms.values, rises)
            rounded = _beyond(service.rounded, gap.rounded, middle - added.rounded.values, rises)
            values[index] = added.atoms.probs @ true - added.rounded.probs @ rounded
        return values

    def near_ties(self, frequency: float) -> complex:
        """Return the transform of a service less a shorter gap of the same count."""
        gap, service = self.gap, self.service
        running = np.append(0, np.cumsum(gap.waves(frequency).conj()))
        start = np.searchsorted(gap.counts, service.counts)
        end = np.searchsorted(gap.runs.values, service.runs.values * (1 - 2 * TIE))
        return complex(
            service.waves(frequency) @ (running[np.maximum(start, end)] - running[start])
        )

    def _fine_grain(self, times: Array) -> float:
        """Return a grain that is too short for `common_step`, such as a ninth decimal, or 0."""
        values = np.unique(times)
        rises, counts = np.diff(values), np.diff(np.rint(values / self.step))
        base = np.argmin(np.where(counts > 0, counts, math.inf))
        # These multiples of the grain are small, so they can be counted despite rounding errors.
        small = np.unique(np.abs(counts[base] * rises - counts * rises[base]))
        noise = 1e-15 * (counts[base] * values[-1] + counts.max() * values[base + 1])
        spacing = np.diff(small).min(initial=math.inf, where=np.diff(small) > noise)
        for parts in range(1, 33):
            grain = spacing / parts
            if not max(20 * noise, TIE * self.reach) < grain < self.step:
                break
            # Each fit is good enough to count the grains in the next, longer, multiples.
            for most in np.geomspace(4 * parts, 4 * parts + small[-1] / grain, 12):
                multiples = np.rint(small / grain) * (small < most * grain)
                if multiples.any():
                    grain = (multiples @ small) / (multiples @ multiples)
            grain = rises[base] / max(round(rises[base] / grain), 1)
            multiples = np.cumsum(np.rint(rises / grain))
            grain = values[-1] / multiples[-1]
            if np.abs(values[1:] - grain * multiples).max() < min(
                grain / 100, TIE / 10 * self.reach
            ):
                return float(grain)
        return 0.0
