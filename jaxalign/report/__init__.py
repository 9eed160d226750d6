"""Statistics, figures and the report, from the tables of run folders alone. Nothing here needs JAX."""

from jaxalign.report.analyses import convergence, transfer_matrix, transferability
from jaxalign.report.page import write_report
from jaxalign.report.runs import read_curves, read_scores
from jaxalign.report.statistics import compare, summarise, to_moabb

__all__ = [
    "compare",
    "convergence",
    "read_curves",
    "read_scores",
    "summarise",
    "to_moabb",
    "transfer_matrix",
    "transferability",
    "write_report",
]
