"""Figures for a paper, from the tables of a study.

Each function returns a Matplotlib figure, whose `savefig` writes PDF, SVG or PNG. A pipeline has the same colour in all
figures of its study. Scores are drawn in per cent, except for kappa and those of a regression.
"""

from jaxalign.report.plots.lines import learning_curves, session_curves, sweep
from jaxalign.report.plots.numbers import predicted
from jaxalign.report.plots.scalp import scalp_maps
from jaxalign.report.plots.scores import scores, significance, subjects, transfer
from jaxalign.report.plots.trialwise import against_chance, confusion

__all__ = [
    "against_chance",
    "confusion",
    "learning_curves",
    "predicted",
    "scalp_maps",
    "scores",
    "session_curves",
    "significance",
    "subjects",
    "sweep",
    "transfer",
]
