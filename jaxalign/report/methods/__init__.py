"""The methods paragraph of a paper, from the records of what a study did to its data and of each pipeline."""

from jaxalign.report.citations import Bibliography
from jaxalign.report.methods import data, labels, other_settings, pipelines, protocol, scoring, search, start, training
from jaxalign.report.methods.scoring import Scoring
from jaxalign.report.methods.study import DescribedStudy
from jaxalign.report.run import Run

__all__ = ["Scoring", "methods_paragraph"]

_PARTS = (data, pipelines, protocol, labels, start, training, search)
"""In the order of the paragraph. Each has its `sentences`, and names the settings that they cover in `SAYS`."""


def methods_paragraph(runs: list[Run], how_scored: Scoring, bibliography: Bibliography) -> str:
    """Of one study, or of the variants of one sweep. The bibliography turns it into plain text or LaTeX."""
    study = DescribedStudy(runs, bibliography)
    sentences = [sentence for part in _PARTS for sentence in part.sentences(study)]
    sentences += scoring.sentences(how_scored, bibliography)
    sentences += other_settings.sentences(study, said={name for part in _PARTS for name in part.SAYS})
    return " ".join(sentences)
