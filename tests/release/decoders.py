"""The settings of the stored decoders, and the outputs of theirs that are pinned."""

import numpy as np

from jaxalign import load, train_decoder
from tests.release.storage import simulated_trials

_COMMON = {"subjects": "1-3", "epochs": 4, "batch_size": 32, "learning_rate": 0.01, "progress": False}

DECODERS = {
    "network": {"model": "eegnet", "seeds": 2, "align_by": 8},
    "classical": {"model": "csp-lda"},
    "unaligned": {"model": "tangent-lr", "align": "none"},
    "riemannian": {"model": "tangent-lr", "align": "riemannian+adabn", "align_by": "run"},
    "vote": {"model": "eegnet,csp-lda", "align": "euclidean+adabn,euclidean+latent", "align_by": "session"},
}
_MODES = {"offline": {}, "online": {"online": True}, "half-life": {"online": True, "half_life": 4}}


def train_pinned_decoder(name, **more):
    return train_decoder(simulated_trials(), **(_COMMON | DECODERS[name]), **more)


def outputs_of(decoder):
    """What the decoder says of the fourth subject, whom it has not seen."""
    trials = load(simulated_trials(), subjects="4")
    outputs = {"classes": np.array(decoder.classes), "ch_names": np.array(decoder.ch_names)}
    for mode, options in _MODES.items():
        table = decoder.predict(trials, **options)
        outputs[mode] = table[[f"p_{name}" for name in decoder.classes]].to_numpy()
        outputs[f"{mode} rows"] = table[["subject", "session", "run", "trial", "label"]].to_numpy(str)
        if "online" in options:
            outputs[f"{mode} flagged"] = table["flagged"].to_numpy(bool)
    return outputs
