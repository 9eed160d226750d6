"""Statistics, figures and the report, from the tables of study folders alone. Nothing here needs JAX."""

from jaxalign.report.adaptation import session_curves, weighted_accuracy
from jaxalign.report.analyses import convergence, transfer_matrix, transferability
from jaxalign.report.page import write_report
from jaxalign.report.people import chance_test
from jaxalign.report.runs import read_curves, read_filters, read_predictions, read_scores
from jaxalign.report.statistics import by_dataset, compare, compare_folds, summarise, to_moabb
from jaxalign.report.trialwise import chance_bounds, confusion_matrices

__all__ = [
    "by_dataset",
    "chance_bounds",
    "chance_test",
    "compare",
    "compare_folds",
    "confusion_matrices",
    "convergence",
    "read_curves",
    "read_filters",
    "read_predictions",
    "read_scores",
    "session_curves",
    "summarise",
    "to_moabb",
    "transfer_matrix",
    "transferability",
    "weighted_accuracy",
    "write_report",
]
