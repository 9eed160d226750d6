"""The networks that a study can name."""

from jaxalign.models.deep import DeepNet
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.network import Network
from jaxalign.models.shallow import ShallowNet

NETWORKS: dict[str, type[Network]] = {"eegnet": EEGNet, "shallow": ShallowNet, "deep": DeepNet}

# Junqueira et al. (2024) tuned these apart for networks that are trained on one subject.
INDIVIDUAL_LEARNING_RATES = {"eegnet": 8.25e-4, "shallow": 8.25e-4, "deep": 7.25e-4}
INDIVIDUAL_DROPOUT = 0.35
