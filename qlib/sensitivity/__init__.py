"""The book's question as one call: does the shape of a law matter here, and by how much?"""

from qlib.sensitivity.report import SensitivityReport
from qlib.sensitivity.run import sensitivity

__all__ = ["SensitivityReport", "sensitivity"]
