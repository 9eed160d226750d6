"""Where and how the work runs."""

from dataclasses import dataclass

from jaxalign.config.options import Options, choice, integer, non_negative, option, several

OTHER_INPUT = "other-input"
UNKNOWN_PEOPLE = "unknown-people"
DOUBTS = ("sorted", "one-class", "look-ahead", OTHER_INPUT, UNKNOWN_PEOPLE)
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
        "go on in spite of: sorted (trials in order of class), one-class (alignment of sessions of one class), "
        "look-ahead (a backward filter before decoding trial by trial), other-input (trials or an alignment unlike "
        "the start's), or unknown-people (a start that does not record whom it has seen)",
    )
