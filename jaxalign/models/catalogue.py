"""The networks that a study can name."""

from jaxalign.models.deep import DeepNet
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.network import Network
from jaxalign.models.shallow import ShallowNet

NETWORKS: dict[str, type[Network]] = {"eegnet": EEGNet, "shallow": ShallowNet, "deep": DeepNet}
