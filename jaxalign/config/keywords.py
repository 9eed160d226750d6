"""The settings as a Python caller may give them, for editors and type checkers.

`settings.py` declares each setting with its default and its help. A test keeps these lists in step with it.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypedDict

from jaxalign.config.selection import Names, Numbers, SelectionKeywords


class Estimator(Protocol):
    """Anything that is fitted: a scikit-learn estimator, or an `AlignmentMethod`."""

    def fit(self, *arguments: Any, **keywords: Any) -> Any: ...


class Splitter(Protocol):
    """A cross-validation splitter of scikit-learn."""

    def split(self, *arguments: Any, **keywords: Any) -> Any: ...


Function = Callable[..., Any]
Method = str | Function | Estimator
"""A built-in name, a `package.module:name`, or the user's object. Flax modules are callable."""

Methods = Method | Mapping[str, Method] | Iterable[Method | Mapping[str, Method]]


class TrainingKeywords(TypedDict, total=False):
    """The settings of one network's training, and of where it runs."""

    epochs: int
    patience: int
    batch_size: int
    batches: str
    batch_subjects: int
    batch_trials: int
    optimiser: str | tuple[Function, Function] | Function
    learning_rate: float | None
    weight_decay: float
    schedule: str | Function
    loss: str | Function
    label_smoothing: float | None
    augment: str | Function | None
    segments: int | None
    class_weights: bool | None
    mixup: bool
    subject_loss: float
    keep: str
    precision: str
    placement: str
    parallel: int | None
    checkpoint_seconds: float
    accept: Names | None


class DecoderKeywords(SelectionKeywords, TrainingKeywords, total=False):
    """The settings of `train_decoder`."""

    recipe: str | None
    model: Methods
    align: Methods
    align_by: str | int
    skip_artefacts: bool
    robust: bool
    shrinkage: float | str | None
    frequencies: Names | Mapping[Any, float] | None
    drop_spare: bool
    baseline_scale: str
    input_norm: str | None
    mirror: Names
    crop: float | None
    vote: str
    seeds: int
    dropout: float | None
    validation: float
    search_rate: Numbers | None
    search_decay: Numbers | None
    search_folds: int
    choose_by: str


class StudyKeywords(DecoderKeywords, total=False):
    """The settings of `run_study`."""

    combine: bool
    combine_only: Names | None
    mc_dropout: int
    analyse: Names | None
    context: int
    stream: Names
    stream_capacity: int
    stream_window: int
    stream_half_life: float
    stream_buffer: int
    stream_warm_up: int
    protocol: str | Splitter | Function | list[str | Splitter | Function]
    folds: int | None
    training_subjects: Names | None
    targets: Names | None
    calibration: Names | None
    calibration_sessions: int
    finetune: Names
    finetune_on: str
    finetune_batch_size: int | None
    finetune_epochs: int
    finetune_patience: int
    ensemble: Names | None
    donors: Names
