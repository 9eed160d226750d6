"""Figures for a paper, from the tables of a study.

Each function returns a Matplotlib figure, whose `savefig` writes PDF, SVG or PNG. A pipeline has the same colour in all
figures of its study. Scores are drawn in per cent, except for kappa and those of a regression.

All take the same keywords. `order` lists the pipelines to show, and `labels` and `colours` are dicts by their names.
A `width` of `"single"` fits one column of a journal (3.5 inches), `"double"` fits two (7.2), and a number gives inches.
`ax` draws into your own axes.

Fonts are embedded as TrueType, which journals ask for. For a figure of your own, set Matplotlib's `pdf.fonttype` to 42.
Only the characters of Matplotlib's default font are drawn.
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
