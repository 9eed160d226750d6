"""Flax networks that compute the same functions as their namesakes in braindecode, and alignment inside any network."""

from jaxalign.models.aligned import Aligned
from jaxalign.models.atcnet import ATCNet
from jaxalign.models.braindecode import from_braindecode
from jaxalign.models.chambon import Chambon
from jaxalign.models.conformer import Conformer
from jaxalign.models.deep import DeepNet
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.inception import Inception
from jaxalign.models.shallow import ShallowNet
from jaxalign.models.simpleconv import SimpleConv
from jaxalign.models.tsmnet import TSMNet

__all__ = [
    "ATCNet",
    "Aligned",
    "Chambon",
    "Conformer",
    "DeepNet",
    "EEGNet",
    "Inception",
    "ShallowNet",
    "SimpleConv",
    "TSMNet",
    "from_braindecode",
]
