"""Every setting and its default. The flags, the TOML keys, the Python call and the study folder all come from here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from jaxalign.config.catalogue import ALIGNMENTS, AUGMENTATIONS, LOSSES, MODELS, OPTIMISERS, PROTOCOLS, SCHEDULES
from jaxalign.config.classes import are_unequal
from jaxalign.config.methods import AlignmentSpec, StreamSpec, parse_alignments, parse_models
from jaxalign.config.options import (
    Options,
    boolean,
    choice,
    fraction,
    integer,
    names,
    names_and_ranges,
    non_negative,
    option,
    positive,
    real,
    several,
    share_or_auto,
)
from jaxalign.config.plugins import Plugin, one_plugin
from jaxalign.config.recipes import RECIPE_PARADIGMS, RECIPES
from jaxalign.config.selection import Selection
from jaxalign.errors import InputError


def _learning_rate(value: Any) -> float:
    if callable(value):
        raise InputError("got a function, expected a number; pass an optax schedule as schedule.")
    return positive(value)


@dataclass(frozen=True, kw_only=True)
class Training(Options):
    """How one network is trained. A study, a decoder or an estimator sets `epochs` by its data, unless you do."""

    epochs: int = option(1000, integer(1), "N", "most passes over the training trials")
    patience: int = option(250, integer(1), "N", "stop after this many epochs without a lower validation loss")
    batch_size: int = option(64, integer(1), "N", "trials a step, in mixed batches")
    batches: str = option(
        "mixed",
        choice("mixed", "subjects", "balanced"),
        "HOW",
        "mixed: trials of anybody; subjects: several sets of trials, each of one session, as latent and cholesky "
        "always take; balanced: such sets with the class shares of their session",
    )
    batch_subjects: int = option(4, integer(1), "N", "sets of trials in a batch of subjects")
    batch_trials: int = option(12, integer(2), "N", "trials in each such set")
    optimiser: Plugin = option(
        "adamw",
        one_plugin("optimiser", OPTIMISERS),
        "NAME",
        "adamw; adam, whose weight decay joins the gradient; or an optax optimiser as package.module:name",
    )
    learning_rate: float | None = option(
        None, _learning_rate, "X", "learning rate of the optimiser (default: the paper's for the network)"
    )
    weight_decay: float = option(1e-5, non_negative, "X", "weight decay of the optimiser")
    schedule: Plugin = option(
        "cosine",
        one_plugin("schedule", SCHEDULES),
        "NAME",
        "cosine; constant; step, a tenth of the rate for the last fifth; or an optax schedule as package.module:name",
    )
    loss: Plugin = option(
        "cross-entropy",
        one_plugin("loss", LOSSES),
        "NAME",
        f"{', '.join(LOSSES)}, or your function (logits, one-hot targets) -> loss per trial, as package.module:name",
    )
    label_smoothing: float | None = option(
        None, fraction, "X", "train on smoothed-cross-entropy, with this share in place of 0.1"
    )
    augment: Plugin | None = option(
        None,
        one_plugin("augmentation", AUGMENTATIONS),
        "NAME",
        f"{', '.join(AUGMENTATIONS)}, or your function (key, x, y) -> (x, y) on each batch, as package.module:name",
    )
    segments: int | None = option(
        None, integer(2), "N", "augment by recombine-segments, with this many segments in place of 8"
    )
    class_weights: bool | None = option(
        None,
        boolean,
        "",
        "weight the loss by the inverse of the training classes' sizes (default: if they are unequal)",
    )
    mixup: bool = option(False, boolean, "", "blend pairs of training trials, and their labels")
    subject_loss: float = option(0.0, non_negative, "X", "weight of a second head that names the training subject")
    keep: str = option(
        "last",
        choice("last", "best", "average"),
        "WHICH",
        "weights to keep: last; best, by validation loss; or average, over the second half of the epochs",
    )
    precision: str = option(
        "full",
        choice("full", "tf32", "bfloat16"),
        "HOW",
        "of a network's products in training, on a GPU or TPU: full (float32), tf32 or bfloat16",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.label_smoothing is not None and self.loss.built_in not in ("cross-entropy", "smoothed-cross-entropy"):
            raise InputError("label_smoothing applies to cross-entropy; smooth inside your loss, and leave it out.")
        if self.segments and self.augment and self.augment.built_in != "recombine-segments":
            raise InputError("segments and augment are two augmentations; leave one out.")

    def weighs_classes(self, counts: Iterable[int]) -> bool:
        """For a model that trains on so many trials of each class. No held-out trial has a say."""
        return are_unequal(counts) if self.class_weights is None else self.class_weights


def reference_group(value: Any) -> str | int:
    try:
        return integer(2)(value)
    except InputError:
        if (name := str(value).strip().lower()) in ("run", "session", "subject"):
            return name
        raise InputError(f"got {value!r}, expected run, session, subject or a number of trials above 1.") from None


def _donors(value: Any) -> str | int:
    return "all" if str(value).strip().lower() == "all" else integer(1)(value)


def _frequencies(value: Any) -> tuple[str, ...]:
    """`left=13,right=17` or a dict."""
    items = names([f"{name}={hertz}" for name, hertz in value.items()] if isinstance(value, Mapping) else value)
    for item in items:
        name, _, hertz = item.rpartition("=")
        if not name.strip():
            raise InputError(f"got {item!r}, expected a class and its frequency in Hz, as in left=13.")
        positive(hertz)
    return items


def _mirror(value: Any) -> tuple[str, ...]:
    items = names(value)
    return items if all("=" in item for item in items) else (choice("none", "auto")(",".join(items)),)


def _training_subjects(value: Any) -> int | None:
    return None if _donors(value) == "all" else integer(1)(value)


METRICS = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "roc_auc": "ROC AUC",
    "kappa": "Cohen's kappa",
    "f1": "macro F1",
}

FINE_TUNINGS = ("probe", "full")
"""The values of `finetune` that train a network further."""

REFITS = ("refit", "rpa")
"""The values of `finetune` that fit a classical model again."""

FOLDED_PROTOCOLS = ("k-fold", "within-subject")
TARGETED_PROTOCOLS = ("leave-one-subject-out", "cross-session", "within-subject")
ONE_SUBJECT_PROTOCOLS = ("individual", "cross-session", "within-subject")
"""Each of their folds trains on one subject."""


@dataclass(frozen=True, kw_only=True)
class Design(Options):
    """Which pipelines a study compares."""

    recipe: str | None = option(
        None, choice(*RECIPES), "NAME", f"other defaults for these options: {', '.join(RECIPES)}"
    )
    model: tuple[Plugin, ...] = option(
        ("eegnet",), parse_models, "LIST", f"{', '.join(MODELS)}, or your own as [NAME=]package.module:name"
    )
    align: tuple[AlignmentSpec, ...] = option(
        ("none", "euclidean"),
        parse_alignments,
        "LIST",
        f"{', '.join(ALIGNMENTS)}, cholesky, latent, adabn, mcc, adaptive, or your own as [NAME=]package.module:name; "
        "join with +, as in euclidean+latent; add -online to see only the calibration trials",
    )
    align_by: str | int = option(
        "session",
        reference_group,
        "GROUP",
        "trials that are aligned together: those of a run, a session or a subject, or a number of successive ones",
    )
    skip_artefacts: bool = option(
        True,
        boolean,
        "",
        "keep a trial out of alignment and training, though not out of the scores, if a channel has over 10 times its "
        "usual power",
    )
    robust: bool = option(
        False, boolean, "", "clip each trial's power at three times the median before taking the mean covariance"
    )
    shrinkage: float | Literal["auto"] | None = option(
        None,
        share_or_auto,
        "X",
        "move each mean covariance this share of the way to the identity, from 0 to 1, or auto (default: 0.1 for "
        "shrunk, else 0)",
    )
    frequencies: tuple[str, ...] | None = option(
        None,
        _frequencies,
        "LIST",
        "for fb-riemann and fbcca, the Hz of each flickering class, as in left=13,right=17 (default: by the names)",
    )
    drop_spare: bool = option(
        False, boolean, "", "drop trials that fill no group, keeping the class shares (this reads all labels)"
    )
    baseline_scale: str = option(
        "training", choice("training", "none"), "HOW", "scale of unaligned trials: training (fitted on those), or none"
    )
    input_norm: str | None = option(
        None,
        choice("none", "batch", "fixed"),
        "HOW",
        "a norm per channel before a network: none, batch, or fixed for z-scores from the training trials (default: "
        "batch for latent, else none)",
    )
    mirror: tuple[str, ...] = option(
        ("none",),
        _mirror,
        "HOW",
        "also train on trials with left and right swapped: none, auto (if the names allow it), or classes as in 1=2",
    )
    crop: float | None = option(
        None,
        real("a share above 0 and below 1", lambda share: 0 < share < 1),
        "X",
        "train networks on random crops of this share of a trial, between 0 and 1",
    )
    combine: bool = option(False, boolean, "", "add the pipeline combined: the mean probabilities of all the others")
    combine_only: tuple[str, ...] | None = option(
        None, names, "LIST", "the values of align whose pipelines are combined (default: all)"
    )
    vote: str = option(
        "seeds",
        choice("seeds", "pipelines"),
        "WHO",
        "who counts alike in combined, and in a decoder: seeds, of which a classical model has one, or pipelines",
    )
    seeds: int = option(1, integer(1), "N", "networks per fold, with the seeds 0 to N-1")
    dropout: float | None = option(None, fraction, "X", "dropout rate, from 0 to under 1 (default: the network's own)")
    mc_dropout: int = option(0, integer(0), "N", "passes with dropout on, for each prediction's uncertainty")
    analyse: tuple[str, ...] | None = option(
        None, several(choice("imbalance", "filters", "latent")), "LIST", "add to the report: imbalance, filters, latent"
    )
    context: int = option(21, integer(2), "N", "trials that are aligned together in the analysis of imbalance")


@dataclass(frozen=True, kw_only=True)
class Adaptation(Options):
    """How adaptive pipelines keep the trials so far."""

    stream: tuple[StreamSpec, ...] = option(
        ("exact",),
        several(StreamSpec.parse),
        "LIST",
        "update rules of adaptive pipelines: exact, running, window, forget or ttime; add +buffer, +kmeans, +shuffled "
        "or +frozen",
    )
    stream_capacity: int = option(300, integer(1), "N", "most trials that exact keeps; past that it slides")
    stream_window: int = option(24, integer(1), "N", "trials that window keeps")
    stream_half_life: float = option(24.0, positive, "N", "trials after which forget halves a trial's weight")
    stream_buffer: int = option(40, integer(1), "N", "trials in the buffer: of other subjects, or of the calibration")
    stream_warm_up: int = option(10, integer(0), "N", "trials for which the buffer counts")


_STREAM_SETTINGS = {
    "stream_window": "window",
    "stream_half_life": "forget",
    "stream_buffer": "buffer",
    "stream_warm_up": "buffer",
}


@dataclass(frozen=True, kw_only=True)
class Protocol(Options):
    """Which trials train, calibrate and test."""

    protocol: Plugin = option(
        "leave-one-subject-out",
        one_plugin("protocol", PROTOCOLS),
        "NAME",
        f"{', '.join(PROTOCOLS)}, or your own splitter or function as package.module:name; a list compares them",
    )
    folds: int | None = option(
        None, integer(2), "N", "groups of subjects for k-fold, or parts of a subject for within-subject (default: 5)"
    )
    training_subjects: int | None = option(
        None,
        _training_subjects,
        "N",
        "train each fold on N random ones of its training subjects, or on all; a list such as 2,4,all gives a curve "
        "(default: all)",
    )
    targets: tuple[str, ...] | None = option(
        None, names_and_ranges, "LIST", "hold out only these subjects; all others still train (default: all)"
    )
    validation: float = option(0.2, fraction, "X", "share of the training subjects' trials kept for validation")
    calibration: int | None = option(
        None,
        integer(0),
        "N",
        "first trials of each session, never scored; a list such as 4,8,16 gives a curve (default: 24 if a pipeline "
        "uses them, else 0)",
    )
    calibration_sessions: int = option(0, integer(0), "N", "calibrate on each subject's first sessions instead")
    finetune: tuple[str, ...] = option(
        ("none",),
        several(choice("none", *FINE_TUNINGS, *REFITS)),
        "LIST",
        "use of the calibration trials' labels: none; for networks, probe (train the last layer) or full (train all); "
        "for classical models, refit (add them to the training trials) or rpa (rotate the training sessions to them "
        "first)",
    )
    finetune_on: str = option(
        "both",
        choice("both", "target"),
        "WHO",
        "both (use the training subjects' trials beside the target's calibration trials) or target (use those alone)",
    )
    finetune_batch_size: int | None = option(
        None, integer(1), "N", "trials a step of fine-tuning (default: batch_size)"
    )
    finetune_epochs: int = option(600, integer(1), "N", "most epochs of fine-tuning")
    finetune_patience: int = option(
        150, integer(1), "N", "stop fine-tuning after this many epochs without a lower validation loss"
    )
    ensemble: tuple[int, ...] | None = option(
        None, several(integer(1)), "LIST", "let the best individual models vote, such as 1,3,5"
    )
    donors: tuple[str | int, ...] = option(
        ("all",), several(_donors), "LIST", "train on all training subjects, or on the N best donors, such as all,8"
    )
    search_rate: tuple[float, ...] | None = option(
        None, several(positive), "LIST", "learning rates to choose from, inside each fold's training subjects"
    )
    search_decay: tuple[float, ...] | None = option(None, several(non_negative), "LIST", "weight decays to choose from")
    search_folds: int = option(3, integer(2), "N", "inner folds of that search")
    choose_by: str = option(
        "balanced_accuracy",
        choice("balanced_accuracy", "accuracy"),
        "METRIC",
        "what a search, donors and voters are chosen by: balanced_accuracy or accuracy",
    )


@dataclass(frozen=True, kw_only=True)
class Study(Training, Protocol, Adaptation, Design, Selection):
    """All the settings that decide a study's results."""

    def __post_init__(self) -> None:
        super().__post_init__()
        protocol = self.protocol.built_in
        individual, across_sessions = protocol == "individual", protocol == "cross-session"
        choosing_subjects = self.donors != ("all",) or self.training_subjects
        stream_parts = {one.form for one in self.stream} | {"buffer" for one in self.stream if one.buffer}
        clashes = {
            "folds applies to the protocol k-fold or within-subject; choose one of those, or leave folds out": (
                self.folds and protocol not in FOLDED_PROTOCOLS
            ),
            "an ensemble votes over individual models; choose the protocol individual": self.ensemble
            and not individual,
            "individual models are not fine-tuned; choose another protocol, or leave finetune out": (
                individual and self.finetune != ("none",)
            ),
            "donors and training_subjects choose among several training subjects; use leave-one-subject-out or "
            "k-fold": choosing_subjects and protocol in ONE_SUBJECT_PROTOCOLS,
            "rpa rotates the training sessions, which finetune_on target leaves out; use refit, or finetune_on both": (
                "rpa" in self.finetune and self.finetune_on == "target"
            ),
            "aligning by subject would let the test session shape the training trials; align by session": (
                across_sessions and self.align_by == "subject"
            ),
            "drop_spare needs groups of one size; set align_by to a number of trials": (
                self.drop_spare and isinstance(self.align_by, str)
            ),
            "keep best needs validation trials; set validation above 0": self.keep == "best" and not self.validation,
            "fine-tuning on the target alone has no validation trials; keep the last weights": (
                self.keep == "best" and self.finetune_on == "target" and set(self.finetune) & set(FINE_TUNINGS)
            ),
            "combine and ensemble are two kinds of vote; leave one out": self.combine and self.ensemble,
            "stream applies to adaptive pipelines; add adaptive to align": (
                self.stream != (StreamSpec(),) and not self.has_timing("adaptive")
            ),
            **{
                f"{name} applies to {form}; add that to stream, or leave {name} out": (
                    getattr(self, name) != getattr(Adaptation, name) and form not in stream_parts
                )
                for name, form in _STREAM_SETTINGS.items()
            },
            "targets applies to leave-one-subject-out, cross-session and within-subject; choose one of those": (
                self.targets and protocol not in TARGETED_PROTOCOLS
            ),
            "calibration and calibration_sessions are both set; leave one out": (
                self.calibration and self.calibration_sessions
            ),
            "cross-session trains on the other sessions already; leave calibration_sessions out": (
                across_sessions and self.calibration_sessions
            ),
            "calibrated (-online) alignment, fine-tuning and ensembles need calibration trials; "
            "set calibration to 2 or more": (
                self.calibrates and self.calibration_trials < 2 and not self.calibration_sessions
            ),
            "learning_rate and search_rate are both set; leave one out": self.learning_rate and self.search_rate,
            "one pass of Monte Carlo dropout has no spread; set mc_dropout to 2 or more": self.mc_dropout == 1,
        }
        for message, clash in clashes.items():
            if clash:
                raise InputError(f"{message}.")
        alignments = [str(alignment) for alignment in self.align]
        for name in self.combine_only or ():
            if name not in alignments:
                raise InputError(
                    f"combine_only names {name!r}, which align lacks; choose from {', '.join(alignments)}."
                )

    @staticmethod
    def parsed_recipe(values: Mapping[str, Any]) -> str | None:
        return Design(recipe=values.get("recipe")).recipe

    @classmethod
    def completed(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, over those of the recipe that they name. Decoding trial by trial implies a causal filter."""
        recipe = cls.parsed_recipe(values)
        completed = cls.over(RECIPES[recipe] if recipe else {}, values)
        if "align" in completed and any(one.timing == "adaptive" for one in cls.parsed("align", completed["align"])):
            completed.setdefault("causal", True)
        return completed

    @staticmethod
    def over(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, and those defaults whose place no value takes."""
        own = Training(**{name: values[name] for name in ("optimiser", "schedule") if name in values})
        replaced = set()
        if values.get("search_rate") or own.schedule.is_own:
            replaced |= {"learning_rate"}
        if own.optimiser.is_own:
            replaced |= {"learning_rate", "weight_decay", "schedule"}
        return {name: value for name, value in defaults.items() if name not in replaced} | dict(values)

    @property
    def usual_paradigm(self) -> str | None:
        return RECIPE_PARADIGMS.get(self.recipe or "")

    def has_timing(self, timing: str) -> bool:
        return any(alignment.timing == timing for alignment in self.align)

    @property
    def calibrates(self) -> bool:
        """Whether any pipeline uses calibration trials."""
        return self.has_timing("online") or self.finetune != ("none",) or bool(self.ensemble)

    @property
    def calibration_trials(self) -> int:
        if self.calibration is not None:
            return self.calibration
        return 24 if self.calibrates and not self.calibration_sessions else 0


DOUBTS = ("sorted", "one-class", "look-ahead")
"""What a study refuses, unless the user accepts it."""


@dataclass(frozen=True, kw_only=True)
class Execution(Options):
    """Where, how and whether the work runs. It changes no result beyond rounding, so it may differ on resuming."""

    placement: str = option(
        "auto",
        choice("auto", "sequential", "threads", "vmap", "sharded"),
        "HOW",
        "where folds run: auto, sequential, threads, vmap, sharded",
    )
    parallel: int | None = option(None, integer(1), "N", "folds in flight (default: fitted to cores and memory)")
    checkpoint_seconds: float = option(60.0, non_negative, "S", "time between checkpoints of a fold in training")
    accept: tuple[str, ...] | None = option(
        None,
        several(choice(*DOUBTS)),
        "LIST",
        "go on in spite of: sorted (trials in order of class), one-class (alignment of sessions of one class), or "
        "look-ahead (a backward filter before decoding trial by trial)",
    )


_ALSO_FOR_A_DECODER = ("validation", "search_rate", "search_decay", "search_folds", "choose_by")

STUDY_ONLY = (
    *(name for name in Protocol.names() if name not in _ALSO_FOR_A_DECODER),
    *Adaptation.names(),
    *("combine", "combine_only", "mc_dropout", "analyse", "context"),
)
"""The settings that a decoder has no use for."""
