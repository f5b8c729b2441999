"""Exact solvers, numerically stable far beyond the printed examples."""

from qlib.exact.dispatch import methods, solve

__all__ = ["methods", "solve"]
