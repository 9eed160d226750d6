"""Every setting and its default. The flags, the TOML keys, the Python call and the run folder all come from here."""

from dataclasses import dataclass
from typing import Any

from jaxalign.errors import InputError
from jaxalign.options import (
    Options,
    choice,
    choices,
    fraction,
    integer,
    interval,
    names,
    names_and_ranges,
    non_negative,
    option,
    positive,
    real,
)


@dataclass(frozen=True, kw_only=True)
class Selection(Options):
    """Which trials to load, and how to preprocess them."""

    subjects: tuple[str, ...] | None = option(None, names_and_ranges, "LIST", "subjects, such as 1-8,12 (default: all)")
    paradigm: str | None = option(
        None, choice("imagery", "p300", "ssvep"), "NAME", "imagery, p300 or ssvep (default: the dataset's)"
    )
    classes: tuple[str, ...] | None = option(
        None, names, "LIST", "classes to tell apart (default: left_hand,right_hand for imagery, else all)"
    )
    channels: tuple[str, ...] | None = option(None, names, "LIST", "channel names (default: all EEG channels)")
    band: tuple[float, float] | None = option(
        None, interval(positive), "LOW,HIGH", "pass band in Hz (default: 8,32 for imagery; an .npz is left as it is)"
    )
    window: tuple[float, float] | None = option(
        None, interval(real()), "START,END", "seconds from the start of the task (default: the whole task)"
    )
    rate: float | None = option(None, positive, "HZ", "resample to this rate (default: as recorded)")


@dataclass(frozen=True, kw_only=True)
class Training(Options):
    """How one network is trained. The defaults are those of Junqueira et al. (2024) for shared models."""

    epochs: int = option(1000, integer(1), "N", "most passes over the training trials")
    patience: int = option(250, integer(1), "N", "stop after this many epochs without a lower validation loss")
    batch_size: int = option(64, integer(1), "N", "trials a step")
    learning_rate: float | None = option(None, positive, "X", "AdamW's rate (default: 1e-3; 8.25e-4 for shallow)")
    weight_decay: float = option(1e-5, non_negative, "X", "AdamW's weight decay")
    schedule: str = option("cosine", choice("cosine", "constant"), "NAME", "learning rate: cosine or constant")
    keep: str = option("last", choice("last", "best"), "WHICH", "weights to keep: last, or best by validation loss")


def _reference_group(value: Any) -> str | int:
    try:
        return integer(2)(value)
    except InputError:
        if (name := str(value).strip().lower()) in ("run", "session", "subject"):
            return name
        raise InputError(f"got {value!r}, expected run, session, subject or a number of trials above 1.") from None


@dataclass(frozen=True, kw_only=True)
class Design(Options):
    """Which pipelines a study compares."""

    model: tuple[str, ...] = option(("eegnet",), names, "LIST", "networks: eegnet, shallow, deep")
    align: tuple[str, ...] = option(
        ("none", "euclidean"), choices("none", "euclidean", "riemannian"), "LIST", "none, euclidean, riemannian"
    )
    align_by: str | int = option(
        24, _reference_group, "GROUP", "trials that share a reference: blocks of N in a session, run, session, subject"
    )
    baseline_scale: str = option(
        "training", choice("training", "none"), "HOW", "scale of unaligned trials: from the training subjects, or none"
    )
    seeds: int = option(1, integer(1), "N", "networks per fold, with the seeds 0 to N-1")
    validation: float = option(0.2, fraction, "X", "share of the training subjects' trials kept for validation")
    dropout: float = option(0.25, fraction, "X", "dropout rate of the built-in networks")


@dataclass(frozen=True, kw_only=True)
class Study(Training, Design, Selection):
    """All that decides a study's results. A run folder belongs to one such value."""


@dataclass(frozen=True, kw_only=True)
class Execution(Options):
    """Where and how the work runs. This changes no result beyond rounding, so it may differ when a run resumes."""

    placement: str = option(
        "auto",
        choice("auto", "sequential", "threads", "vmap", "sharded"),
        "HOW",
        "where folds run: auto, sequential, threads, vmap, sharded",
    )
    parallel: int | None = option(None, integer(1), "N", "folds in flight (default: fitted to cores and memory)")
    checkpoint_seconds: float = option(60.0, non_negative, "S", "time between checkpoints of a fold in training")
