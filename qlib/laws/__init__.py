"""Laws of non-negative random variables: times between arrivals, service times and volumes."""

from qlib.laws.adapters import as_law
from qlib.laws.base import Law
from qlib.laws.continuous import Erlang, Exponential, Gamma, LogNormal, Pareto, Uniform, Weibull
from qlib.laws.discrete import Deterministic, Discrete, Empirical
from qlib.laws.fit import PhaseTypeFit, fit_phase_type
from qlib.laws.phase import HyperExponential, HypoExponential, PhaseType

__all__ = [
    "Deterministic",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "HyperExponential",
    "HypoExponential",
    "Law",
    "LogNormal",
    "Pareto",
    "PhaseType",
    "PhaseTypeFit",
    "Uniform",
    "Weibull",
    "as_law",
    "fit_phase_type",
]
