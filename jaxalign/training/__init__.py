"""Training many folds of one network at once."""

from jaxalign.training.functions import predict, train
from jaxalign.training.jobs import Job, Result

__all__ = ["Job", "Result", "predict", "train"]
