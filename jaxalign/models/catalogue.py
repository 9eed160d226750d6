"""The networks that a study can name."""

import dataclasses
from typing import Any

from jaxalign.errors import InputError, unknown
from jaxalign.models.chambon import Chambon
from jaxalign.models.deep import DeepNet
from jaxalign.models.eegnet import EEGNet
from jaxalign.models.inception import Inception
from jaxalign.models.network import Network
from jaxalign.models.shallow import ShallowNet
from jaxalign.models.simpleconv import SimpleConv

NETWORKS: dict[str, Network] = {
    "eegnet": EEGNet(),
    "shallow": ShallowNet(),
    "deep": DeepNet(),
    "inception": Inception(),
    "chambon": Chambon(),
    "simpleconv": SimpleConv(),
    "eegnet-bakas": EEGNet(taps=81, separable_taps=21, whole_max_norm=True),
    "inception-bakas": Inception(dropout=0.25, widths=(144, 144, 144)),
    "chambon-bakas": Chambon(filters=16, taps=51, pool=16, norm=True, mixtures=8),
    "simpleconv-cross": SimpleConv(rate=70, maps=109, blocks=4),
    "simpleconv-finetune": SimpleConv(rate=70, maps=160, blocks=4, taps=5),
}

# Junqueira et al. (2024) tuned these apart for networks that are trained on one subject.
INDIVIDUAL_LEARNING_RATES = {"eegnet": 8.25e-4, "shallow": 8.25e-4, "deep": 7.25e-4}
INDIVIDUAL_DROPOUT = 0.35


def named_network(name: str, classes: int, sfreq: float | None, dropout: float | None = None) -> Network:
    if name not in NETWORKS:
        raise unknown("model", name, NETWORKS)
    changes: dict[str, Any] = {"classes": classes} | ({} if dropout is None else {"dropout": dropout})
    if hasattr(NETWORKS[name], "sfreq"):
        if sfreq is None:
            raise InputError(f"{name} sizes its filters by the sampling rate, which is unknown; add sfreq to the data.")
        changes["sfreq"] = sfreq
    return dataclasses.replace(NETWORKS[name], **changes)
