"""The values printed in the sources, and their recomputation.

`TABLES` holds every printed value with its digits, source and place, and `SYSTEMS` the systems
that they describe. `FORMULA_ERRATA` lists the misprinted formulas. `reproduce` recomputes them
all; ``qlib reproduce`` prints its report.

Examples
--------
>>> from qlib import formulas, published
>>> table = published.TABLES["Table 1.2"]
>>> row = table.rows["A"]
>>> row.printed
('0.027233', '0.331998', '0.640769', '1.613536', '0.216946')
>>> [round(value, 6) for value in table.values(formulas.two_channel_batches(row.system))]
[0.027233, 0.331998, 0.640769, 1.613536, 0.783054]
"""

from qlib.published.comparison import reproduce
from qlib.published.formula_errata import FORMULA_ERRATA, FormulaErratum
from qlib.published.report import Entry, Reproduction
from qlib.published.tables import SYSTEMS, TABLES, Column, PrintedTable, Row

__all__ = [
    "FORMULA_ERRATA",
    "SYSTEMS",
    "TABLES",
    "Column",
    "Entry",
    "FormulaErratum",
    "PrintedTable",
    "Reproduction",
    "Row",
    "reproduce",
]
