"""Statistics, figures and the report, from the tables of run folders alone. Nothing here needs JAX."""

from jaxalign.report.adaptation import session_curves, weighted_accuracy
from jaxalign.report.analyses import convergence, transfer_matrix, transferability
from jaxalign.report.page import write_report
from jaxalign.report.runs import read_curves, read_scores
from jaxalign.report.statistics import compare, compare_folds, summarise, to_moabb

__all__ = [
    "compare",
    "compare_folds",
    "convergence",
    "read_curves",
    "read_scores",
    "session_curves",
    "summarise",
    "to_moabb",
    "transfer_matrix",
    "transferability",
    "weighted_accuracy",
    "write_report",
]
