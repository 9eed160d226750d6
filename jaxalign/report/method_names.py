"""What a paper calls each built-in method and protocol, and the works that it cites for them."""

Named = dict[str, tuple[str, ...]]
"""By the word of the settings: a phrase, and then the keys of `references.bib`."""

MODELS: Named = {
    "eegnet": ("EEGNet", "lawhern2018"),
    "shallow": ("ShallowNet", "schirrmeister2017"),
    "deep": ("DeepNet", "schirrmeister2017"),
    "inception": ("EEG-Inception", "santamaria2020"),
    "chambon": ("a network for sleep staging", "chambon2018"),
    "simpleconv": ("EEG-SimpleConv", "elouahidi2023"),
    "conformer": ("EEG Conformer", "song2023"),
    "atcnet": ("ATCNet", "altaheri2023"),
    "tsmnet": ("TSMNet", "kobler2022"),
    "eegnet-bakas": ("a variant of EEGNet", "lawhern2018", "bakas2023"),
    "inception-bakas": ("a variant of EEG-Inception", "santamaria2020", "bakas2023"),
    "chambon-bakas": ("a variant of a network for sleep staging", "chambon2018", "bakas2023"),
    "simpleconv-cross": ("EEG-SimpleConv in its cross-subject size", "elouahidi2023", "elouahidi2024"),
    "simpleconv-finetune": ("EEG-SimpleConv in its size for fine-tuning", "elouahidi2023", "elouahidi2024"),
    "csp-lda": ("common spatial patterns with linear discriminant analysis", "blankertz2008"),
    "tangent-lr": ("logistic regression in the Riemannian tangent space", "barachant2012"),
    "mdm": ("the minimum distance to the classes' Riemannian means", "barachant2012"),
    "fbcsp-lda": ("filter-bank common spatial patterns with shrunk linear discriminant analysis", "ang2008"),
    "xdawn-lr": ("logistic regression on the tangent vectors of xDAWN covariances", "rivet2009", "barachant2012"),
    "fb-riemann": ("logistic regression on the tangent vectors of filter-bank covariances", "kalunga2016"),
    "fbcca": ("filter-bank canonical correlation analysis", "chen2015"),
    "tangent-ridge": ("ridge regression in the Riemannian tangent space", "sabbagh2020"),
    "spoc": ("source power comodulation with ridge regression", "dahne2014", "sabbagh2020"),
}

ALIGNMENTS: Named = {
    "euclidean": ("Euclidean alignment", "he2020"),
    "riemannian": ("Riemannian alignment", "zanini2018"),
    "shrunk": ("Euclidean alignment by a shrunk mean covariance", "he2020"),
    "scale": ("one gain for each group of trials",),
    "barycentre": ("Euclidean alignment followed by recolouring to the training subjects' mean covariance", "he2020"),
    "transport": ("optimal transport to the Bures-Wasserstein mean of the training subjects' covariances",),
    "partial": ("partial alignment towards the training subjects' mean covariance",),
    "monge": ("convolutional Monge mapping of the power spectrum", "gnassounou2023"),
    "cholesky": ("whitening of each batch by a Cholesky factor", "bakas2023"),
    "latent": ("latent alignment", "bakas2023"),
    "adabn": ("adaptive batch normalisation", "li2018"),
    "mcc": ("minimum class confusion on the target's unlabelled trials", "jin2020"),
}

USES_OF_THE_TARGET: Named = {
    "calibrated": (
        "Calibrated pipelines took the target's statistics from its calibration trials alone",
        "junqueira2024",
    ),
    "adaptive": ("Adaptive pipelines updated the target's statistics trial by trial", "elouahidi2024"),
    "ttime": ("T-TIME also updated the weights after each prediction", "li2024"),
    "probe": ("A linear probe trained the last layer further on labelled calibration trials", "junqueira2024"),
    "full": ("Full fine-tuning trained all layers further on labelled calibration trials",),
    "refit": ("Refitted models were fitted anew with the target's labelled calibration trials",),
    "rpa": (
        "For Riemannian Procrustes analysis without stretching, each training session was rotated to the class means "
        "of the target's labelled calibration trials, and the model was fitted on both",
        "rodrigues2019",
    ),
    "ensemble": ("In ensembles, the individual models that did best on the calibration trials voted", "junqueira2024"),
}

KINDS = {
    "calibrated": "calibrated",
    "adaptive": "adaptive",
    "ttime": "updated by T-TIME",
    "probe": "fine-tuned by a linear probe",
    "full": "fully fine-tuned",
    "refit": "refitted",
    "rpa": "refitted after Riemannian Procrustes analysis",
    "ensemble": "an ensemble",
}
"""What one pipeline was, for each of those uses."""

PROTOCOLS = {
    "leave-one-subject-out": "each test subject was held out in turn, and models were trained on other subjects",
    "k-fold": "groups of subjects were held out in turn, and models were trained on other subjects",
    "cross-session": "each session was held out in turn, and models were trained on its subject's other sessions",
    "within-subject": (
        "each subject's trials were cut into successive parts, of whole runs where there were several, and each part "
        "was tested after training on the subject's other parts, with no alignment shared between parts"
    ),
    "individual": "a model was trained on each single subject, and tested on every other",
    "leave-one-dataset-out": "each dataset was held out in turn, and models were trained on the others",
}


def described_protocol(name: str) -> str:
    """A sentence that names a protocol, and says what it does if it is built in."""
    if name in PROTOCOLS:
        return f"Under the protocol {name}, {PROTOCOLS[name]}."
    return f"The folds were those of our own protocol, {name}."
