"""How a model is trained. A new field here is a keyword, a flag, a TOML key and a path of a search."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

from jaxalign.config.catalogue import AUGMENTATION, LOSS, OPTIMISER, SCHEDULE
from jaxalign.config.classes import are_unequal
from jaxalign.config.method import Method, one_method
from jaxalign.config.options import (
    Options,
    boolean,
    choice,
    fraction,
    integer,
    names,
    non_negative,
    option,
    positive,
    real,
)
from jaxalign.errors import InputError

Function = Callable[..., Any]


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
    optimiser: Method = option(
        "adamw",
        one_method(OPTIMISER),
        "NAME",
        "adamw; adam, whose weight decay joins the gradient; or an optax optimiser as package.module:name",
    )
    learning_rate: float | None = option(
        None, _learning_rate, "X", "learning rate of the optimiser (default: the paper's for the network)"
    )
    weight_decay: float = option(1e-5, non_negative, "X", "weight decay of the optimiser")
    schedule: Method = option(
        "cosine",
        one_method(SCHEDULE),
        "NAME",
        "cosine; constant; step, a tenth of the rate for the last fifth; or an optax schedule as package.module:name",
    )
    loss: Method = option(
        "cross-entropy",
        one_method(LOSS),
        "NAME",
        f"{', '.join(LOSS.built_in)}, or your function (logits, one-hot targets) -> loss per trial, as "
        "package.module:name",
    )
    augment: Method | None = option(
        None,
        one_method(AUGMENTATION),
        "NAME",
        f"{', '.join(AUGMENTATION.built_in)}, or your function (key, x, y) -> (x, y) on each batch, as "
        "package.module:name",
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

    def weighs_classes(self, counts: Iterable[int]) -> bool:
        """For a model that trains on so many trials of each class. No held-out trial has a say."""
        return are_unequal(counts) if self.class_weights is None else self.class_weights


class TypedTraining(TypedDict, total=False):
    """The fields of `Training` as a Python caller may give them, for editors and type checkers."""

    epochs: int
    patience: int
    batch_size: int
    batches: str
    batch_subjects: int
    batch_trials: int
    optimiser: str | tuple[Function, Function] | Function | Method
    learning_rate: float | None
    weight_decay: float
    schedule: str | Function | Method
    loss: str | Function | Method
    augment: str | Function | Method | None
    class_weights: bool | None
    mixup: bool
    subject_loss: float
    keep: str
    precision: str


def _mirror(value: Any) -> tuple[str, ...]:
    items = names(value)
    return items if all("=" in item for item in items) else (choice("none", "auto")(",".join(items)),)


@dataclass(frozen=True, kw_only=True)
class Preparation(Options):
    """What becomes of a fold's aligned trials before the model trains on them."""

    validation: float = option(0.2, fraction, "X", "share of the training subjects' trials kept for validation")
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
