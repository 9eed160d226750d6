"""Flax networks that compute the same functions as their namesakes in braindecode."""

from jaxalign.models.braindecode import from_braindecode
from jaxalign.models.deep import DeepNet
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.shallow import ShallowNet

__all__ = ["DeepNet", "EEGNet", "ShallowNet", "from_braindecode"]
