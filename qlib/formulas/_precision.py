"""Arithmetic in as many digits as a formula with alternating sums needs."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from qlib import _checks
from qlib.errors import NoExactMethod
from qlib.formulas._common import TOO_LONG
from qlib.laws import Discrete, Gamma, HyperExponential, Law, PhaseType, Uniform

Context: TypeAlias = Any  # one of mpmath's, which carries the precision
Number: TypeAlias = Any  # real or complex, in that precision
Values: TypeAlias = Mapping[str, Any]  # numbers, and lists of them

MOST_DIGITS = 20_000
_MOST_WORK = 5e10  # points of a quadrature rule times the square of the digits
_AGREEMENT = 1e-16


@lru_cache(maxsize=64)
def context(digits: int | str) -> Context:
    """Return arithmetic in `digits` decimal digits, or in "float64", leaving mpmath's own alone."""
    import mpmath

    if digits == "float64":
        return mpmath.fp
    arithmetic = mpmath.MPContext()
    arithmetic.dps = digits
    return arithmetic


def verified(compute: Callable[[Context], Values], digits: float = 25) -> tuple[Values, int]:
    """Raise the precision until two in a row agree to 16 digits; return the values and digits.

    Total cancellation gives 0 in both, so the first of the values must hold no zero.
    """
    digits, before = math.ceil(min(digits, MOST_DIGITS + 1)), None
    while digits <= MOST_DIGITS:
        try:
            now = compute(context(digits))
        except ZeroDivisionError:
            now = None
        if before and now and _agree(before, now):
            return now, digits
        digits, before = digits * 3 // 2, now
    raise NoExactMethod(f"the published formulas need over {MOST_DIGITS:,} digits here; use solve")


def _agree(before: Values, now: Values) -> bool:
    old, new = ([np.array(v, object).ravel() for v in values.values()] for values in (before, now))
    pairs = zip(np.concatenate(old), np.concatenate(new), strict=True)
    return all(x != 0 for x in new[0]) and all(abs(b - a) <= _AGREEMENT * abs(b) for a, b in pairs)


def unchecked(compute: Callable[[Context], Values], digits: Any) -> dict[str, Any]:
    """Return whatever the formulas give in one precision."""
    if isinstance(digits, str):
        digits = _checks.choice("digits, unless a number,", digits, ["float64"])
    else:
        digits = _checks.whole("digits", digits)
    try:
        return _floats(compute(context(digits)))
    except (ZeroDivisionError, OverflowError) as error:
        raise ArithmeticError(f"with digits={digits!r} the formulas give no number") from error


def rounded(values: Values) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values as floats, and the reason if the busy period is not among them."""
    floats = _floats(values)
    if math.isinf(floats["mean_busy_period"]):
        del floats["mean_busy_period"]
        return floats, TOO_LONG
    return floats, {}


def _floats(values: Values) -> dict[str, Any]:
    return {
        name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
        for name, value in values.items()
    }


def has_closed_transform(law: Law) -> bool:
    return isinstance(law, Gamma | Uniform | HyperExponential | PhaseType)


class Transform:
    """The values f(iλ + s), i = 0..`count`, of a law's Laplace transform in a given arithmetic.

    Alternating sums magnify any inconsistency between these values, but not an error in the
    law itself. So a law with no closed transform is replaced by its quadrature rule, a discrete
    law within about 1e-12 of it, whose points and weights are then taken as exact.
    """

    def __init__(self, ctx: Context, law: Law, rate: float, count: int) -> None:
        self.ctx, self.law = ctx, law
        self.grid = [i * ctx.mpf(rate) for i in range(count + 1)]
        if has_closed_transform(law):
            self.mean = self._closed_mean()
            return
        rule = law.quadrature(count * rate, 750 / rate)
        if len(rule.points) * ctx.dps**2 > _MOST_WORK:
            raise NoExactMethod(
                f"the published formulas would take too long in the {ctx.dps:,} digits that they "
                f"need, as {law!r:.80} has no closed transform; use solve"
            )
        weights = [ctx.exp(w) for w in rule.log_weights.tolist()]
        total = ctx.fsum(weights)
        self._weights = [weight / total for weight in weights]
        self._points = [ctx.mpf(x) for x in rule.points.tolist()]
        decay = [ctx.exp(-x * rate) for x in self._points]
        self._powers = [[ctx.one] * len(decay)]
        for _ in range(count):
            self._powers.append([a * b for a, b in zip(self._powers[-1], decay, strict=True)])
        self.mean = ctx.fdot(self._weights, self._points)
        if not isinstance(law, Discrete) and law.mean - self.mean > 1e-11 * law.mean:
            self.mean = ctx.mpf(law.mean)  # a heavy tail holds part of the mean beyond any point

    def __call__(self, s: Number = 0) -> list[Number]:
        ctx = self.ctx
        if has_closed_transform(self.law):
            return [self._closed(y + s) if y + s else ctx.one for y in self.grid]
        damped = self._weights
        if s:
            damped = [w * ctx.exp(-s * x) for w, x in zip(damped, self._points, strict=True)]
        return [ctx.fdot(damped, powers) for powers in self._powers]

    def _closed(self, y: Number) -> Number:
        ctx, law = self.ctx, self.law
        if isinstance(law, Gamma):
            return (1 + y * law.mean / law.shape) ** -law.shape
        if isinstance(law, Uniform):
            width = ctx.mpf(law.high) - law.low
            return ctx.exp(-y * law.low) * (1 - ctx.exp(-y * width)) / (y * width)
        if isinstance(law, HyperExponential):
            return ctx.fdot(law.probs, [1 / (1 + y * m) for m in law.means]) / ctx.fsum(law.probs)
        return self._through_phases(y, to_exit=True)

    def _closed_mean(self) -> Number:
        ctx, law = self.ctx, self.law
        if isinstance(law, Gamma):
            return ctx.mpf(law.mean)
        if isinstance(law, Uniform):
            return (ctx.mpf(law.low) + law.high) / 2
        if isinstance(law, HyperExponential):
            return ctx.fdot(law.probs, law.means) / ctx.fsum(law.probs)
        return self._through_phases(0, to_exit=False)

    def _through_phases(self, y: Number, to_exit: bool) -> Number:
        """Return α (y − T)⁻¹ v, where v holds the exit rates or ones."""
        ctx = self.ctx
        start, rates = (part.tolist() for part in self.law.phase_type())
        column = [-ctx.fsum(row) if to_exit else 1 for row in rates]
        solved = ctx.lu_solve(y * ctx.eye(len(start)) - ctx.matrix(rates), column)
        return ctx.fdot(start, solved) / ctx.fsum(start)
