"""scikit-learn estimators, for pipelines and for MOABB's evaluations."""

from jaxalign.estimators.aligner import Aligner
from jaxalign.estimators.classifier import NetworkClassifier

__all__ = ["Aligner", "NetworkClassifier"]
