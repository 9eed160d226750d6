"""The flat keywords that describe a pipeline. `front_door.py` translates them, and nothing behind it knows them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from jaxalign.config.adaptation import FineTuning, UpdateRule
from jaxalign.config.alignment import Alignment, Grouping, parse_alignments
from jaxalign.config.arguments import Arguments
from jaxalign.config.catalogue import ALIGNMENTS, MODELS
from jaxalign.config.method import Method, parse_models
from jaxalign.config.options import (
    Options,
    fraction,
    integer,
    names,
    non_negative,
    option,
    positive,
    several,
    share_or_auto,
)
from jaxalign.config.paths import values_by_path
from jaxalign.config.search import Search
from jaxalign.config.start import Starting
from jaxalign.config.training import Preparation, Training
from jaxalign.errors import InputError

SHORTHANDS = {
    "dropout": "model.dropout",
    "frequencies": "model.frequencies",
    "shrinkage": "align.shrinkage",
    "stream_capacity": "stream.capacity",
    "stream_window": "stream.size",
    "stream_half_life": "stream.half_life",
    "stream_buffer": "stream.buffer_size",
    "stream_warm_up": "stream.warm_up",
    "finetune_on": "finetune.on",
    "finetune_epochs": "finetune.epochs",
    "finetune_patience": "finetune.patience",
    "finetune_batch_size": "finetune.batch_size",
}
"""The keywords that stand for an argument of every method that has it, with that argument's path."""

TRAINING_SHORTHANDS = {"label_smoothing": "loss.smoothing", "segments": "augment.segments"}
"""These also choose the method that has their argument."""

LISTS = ("model", "align", "stream", "finetune", "donors")
"""There is a pipeline for each combination of the values of these."""


def count_or_all(value: Any) -> str | int:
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


def _search(value: Any) -> Arguments:
    grid = {}
    for name, values in values_by_path(value, "search").items():
        path = SHORTHANDS.get(name, name)
        if path in grid:
            raise InputError(f"{path} is named twice; give all its values once.")
        is_a_shorthand = name in SHORTHANDS and isinstance(values, list | tuple)
        grid[path] = [PipelineKeywords.parsed(name, value) for value in values] if is_a_shorthand else values
    return Search(grid=Arguments(grid)).grid


@dataclass(frozen=True, kw_only=True)
class MethodKeywords(Options):
    """The model and the alignment."""

    model: tuple[Method, ...] = option(
        ("eegnet",),
        parse_models,
        "LIST",
        f"{', '.join(MODELS)}, or your own as [NAME=]package.module:name; arguments go in brackets, as in "
        "eegnet(f1=16)",
    )
    align: tuple[Alignment, ...] = option(
        ("none", "euclidean"),
        parse_alignments,
        "LIST",
        f"{', '.join(ALIGNMENTS)}, cholesky, latent, adabn, mcc, adaptive, or your own as [NAME=]package.module:name; "
        "arguments go in brackets; join with +, as in euclidean+latent; add -calibrated to see only the calibration "
        "trials",
    )
    seeds: int = option(1, integer(1), "N", "networks per fold, with the seeds 0 to N-1")
    dropout: float | None = option(None, fraction, "X", "dropout rate, from 0 to under 1 (default: the network's own)")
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


@dataclass(frozen=True, kw_only=True)
class TrainingKeywords(Training):
    """How one network is trained."""

    label_smoothing: float | None = option(
        None, fraction, "X", "train on smoothed-cross-entropy, with this share in place of 0.1"
    )
    segments: int | None = option(
        None, integer(2), "N", "augment by recombine-segments, with this many segments in place of 8"
    )


@dataclass(frozen=True, kw_only=True)
class SearchKeywords(Options):
    """What is chosen inside each fold's training subjects."""

    search: Mapping[str, tuple[Any, ...]] | None = option(
        None,
        _search,
        "PATH=A/B",
        "choose an argument or a setting inside each fold's training subjects, as in align.shrinkage=0.1/0.3; several "
        "make a grid",
        earlier=None,
    )
    search_rate: tuple[float, ...] | None = option(None, several(positive), "LIST", "learning rates to choose from")
    search_decay: tuple[float, ...] | None = option(None, several(non_negative), "LIST", "weight decays to choose from")
    search_folds: int = Search.option("folds")
    choose_by: str = Search.option("choose_by")


@dataclass(frozen=True, kw_only=True)
class TargetKeywords(Options):
    """How a pipeline of a study meets its target. A decoder has no target while it trains."""

    stream: tuple[UpdateRule, ...] = option(
        ("exact",),
        several(UpdateRule.parse),
        "LIST",
        "update rules of adaptive pipelines: exact, running, window, forget or ttime; add +buffer, +kmeans, +shuffled "
        "or +frozen",
    )
    stream_capacity: int = UpdateRule.option("capacity")
    stream_window: int = UpdateRule.option("size")
    stream_half_life: float = UpdateRule.option("half_life")
    stream_buffer: int = UpdateRule.option("buffer_size")
    stream_warm_up: int = UpdateRule.option("warm_up")
    finetune: tuple[FineTuning, ...] = option(
        ("none",),
        several(FineTuning.parse),
        "LIST",
        "use of the calibration trials' labels: none; for networks, probe (train the last layer) or full (train all); "
        "for classical models, refit (add them to the training trials) or rpa (rotate the training sessions to them "
        "first)",
    )
    finetune_on: str = FineTuning.option("on")
    finetune_batch_size: int | None = FineTuning.option("batch_size")
    finetune_epochs: int = FineTuning.option("epochs")
    finetune_patience: int = FineTuning.option("patience")
    donors: tuple[str | int, ...] = option(
        ("all",),
        several(count_or_all),
        "LIST",
        "train on all training subjects, or on the N best donors, such as all,8",
    )
    mc_dropout: int = option(0, integer(0), "N", "passes with dropout on, for each prediction's uncertainty")


@dataclass(frozen=True, kw_only=True)
class PipelineKeywords(
    TargetKeywords, SearchKeywords, Starting, TrainingKeywords, Preparation, Grouping, MethodKeywords
):
    """All the keywords that one pipeline can have for itself.

    Attributes:
        by_path: Values for arguments, by paths such as `align.alpha`. A sweep gives these.
    """

    by_path: Mapping[str, Any] = Arguments()


def refuse_searching_what_is_set(given: Mapping[str, Any]) -> None:
    """`given` holds the user's own keywords, and no defaults."""
    grid = PipelineKeywords.parsed("search", given.get("search")) or {}
    for name, value in given.items():
        path = (SHORTHANDS | TRAINING_SHORTHANDS).get(name, name)
        chosen_method = path.partition(".")[0] if name in TRAINING_SHORTHANDS else None
        if value is not None and (path in grid or chosen_method in grid):
            raise InputError(f"{name} is both searched and set or swept; leave one out.")
