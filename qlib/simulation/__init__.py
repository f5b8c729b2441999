"""Simulation of any system with any laws, by two engines that share no model logic.

`reference` holds the SimPy models, written to be read; `kernels` holds the compiled event
loops. Both only count. `estimates` turns the counts into characteristics and intervals, and
`diagnosis` says which of those cannot be trusted.
"""

from qlib.simulation.diagnosis import (
    HeavyTailWarning,
    PrecisionWarning,
    ShortRunWarning,
    SimulationWarning,
)
from qlib.simulation.path import SamplePath, sample_path
from qlib.simulation.result import SimulationResult
from qlib.simulation.run import simulate

__all__ = [
    "HeavyTailWarning",
    "PrecisionWarning",
    "SamplePath",
    "ShortRunWarning",
    "SimulationResult",
    "SimulationWarning",
    "sample_path",
    "simulate",
]
