"""scikit-learn estimators, for pipelines and for MOABB's evaluations."""

from jaxalign.estimators.aligner import Aligner
from jaxalign.estimators.classifier import NetworkClassifier
from jaxalign.estimators.regressor import NetworkRegressor

__all__ = ["Aligner", "NetworkClassifier", "NetworkRegressor"]
