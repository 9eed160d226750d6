"""The built-in methods: one table for each kind, from the name that a user types to the place of the code.

The places have the form in which users name their own code, and both are loaded and called in the same way.
They are text, so that settings can be checked without importing JAX.
"""

from collections.abc import Mapping
from typing import NamedTuple

ALIGNMENTS = {
    "none": "jaxalign.alignment.built_in:NO_ALIGNMENT",
    "euclidean": "jaxalign.alignment.built_in:EUCLIDEAN",
    "riemannian": "jaxalign.alignment.built_in:RIEMANNIAN",
    "shrunk": "jaxalign.alignment.built_in:SHRUNK",
    "scale": "jaxalign.alignment.built_in:SCALE",
    "barycentre": "jaxalign.alignment.built_in:BARYCENTRE",
    "transport": "jaxalign.alignment.built_in:TRANSPORT",
    "partial": "jaxalign.alignment.built_in:PARTIAL",
    "monge": "jaxalign.alignment.built_in:MONGE",
}

MODELS = {
    "eegnet": "jaxalign.models.eegnet:EEGNet",
    "shallow": "jaxalign.models.shallow:ShallowNet",
    "deep": "jaxalign.models.deep:DeepNet",
    "inception": "jaxalign.models.inception:Inception",
    "chambon": "jaxalign.models.chambon:Chambon",
    "simpleconv": "jaxalign.models.simpleconv:SimpleConv",
    "conformer": "jaxalign.models.conformer:Conformer",
    "atcnet": "jaxalign.models.atcnet:ATCNet",
    "tsmnet": "jaxalign.models.tsmnet:TSMNet",
    "eegnet-bakas": "jaxalign.models.variants:EEGNET_BAKAS",
    "inception-bakas": "jaxalign.models.variants:INCEPTION_BAKAS",
    "chambon-bakas": "jaxalign.models.variants:CHAMBON_BAKAS",
    "simpleconv-cross": "jaxalign.models.variants:SIMPLECONV_CROSS",
    "simpleconv-finetune": "jaxalign.models.variants:SIMPLECONV_FINETUNE",
    "csp-lda": "jaxalign.models.classical:CSP_LDA",
    "tangent-lr": "jaxalign.models.classical:TANGENT_LR",
    "mdm": "jaxalign.models.classical:MDM",
    "fbcsp-lda": "jaxalign.models.filter_bank:FBCSP_LDA",
    "xdawn-lr": "jaxalign.models.evoked:XDAWN_LR",
    "fb-riemann": "jaxalign.models.ssvep:FB_RIEMANN",
    "fbcca": "jaxalign.models.ssvep:FBCCA",
    "tangent-ridge": "jaxalign.models.ridge:TANGENT_RIDGE",
    "spoc": "jaxalign.models.ridge:SPOC",
}

PROTOCOLS = {
    "leave-one-subject-out": "jaxalign.study.protocols:leave_one_subject_out",
    "k-fold": "jaxalign.study.protocols:k_fold",
    "cross-session": "jaxalign.study.protocols:cross_session",
    "within-subject": "jaxalign.study.protocols:within_subject",
    "individual": "jaxalign.study.protocols:individual",
    "leave-one-dataset-out": "jaxalign.study.protocols:leave_one_dataset_out",
}

OPTIMISERS = {
    "adamw": "optax:adamw",
    "adam": "jaxalign.training.optimisers:adam_with_l2_penalty",
}

SCHEDULES = {
    "cosine": "jaxalign.training.schedules:cosine",
    "constant": "jaxalign.training.schedules:constant",
    "step": "jaxalign.training.schedules:step",
}

LOSSES = {
    "cross-entropy": "optax:softmax_cross_entropy",
    "smoothed-cross-entropy": "jaxalign.training.losses:smoothed_cross_entropy",
    "squared-error": "jaxalign.training.losses:squared_error",
}

AUGMENTATIONS = {
    "recombine-segments": "jaxalign.training.augmentations:recombine_segments",
}


class Kind(NamedTuple):
    """One kind of method.

    Attributes:
        title: What a message calls it.
        built_in: Its table.
        positional: How many parameters of such a function jaxalign fills by their place.
        supplied: The parameters that it fills by their name. All others are the method's arguments.
    """

    title: str
    built_in: Mapping[str, str]
    positional: int = 0
    supplied: tuple[str, ...] = ()


_OF_A_FLAX_MODULE = ("rngs", "parent", "name")

MODEL = Kind("model", MODELS, supplied=("classes", "channels", "times", "sfreq", *_OF_A_FLAX_MODULE))
ALIGNMENT = Kind("alignment", ALIGNMENTS, positional=1)
PROTOCOL = Kind("protocol", PROTOCOLS, positional=1, supplied=("targets",))
OPTIMISER = Kind("optimiser", OPTIMISERS, supplied=("learning_rate", "weight_decay"))
SCHEDULE = Kind("schedule", SCHEDULES, supplied=("learning_rate", "weight_decay", "epochs", "steps_per_epoch"))
LOSS = Kind("loss", LOSSES, positional=2, supplied=("axis", "where"))
AUGMENTATION = Kind("augmentation", AUGMENTATIONS, positional=3, supplied=("sets",))
