"""The keywords as a Python caller may give them, for editors and type checkers. A test keeps the lists in step."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from jaxalign.config.given_pipeline import GivenPipeline
from jaxalign.config.method import Method
from jaxalign.config.selection import Names, Numbers, SelectionKeywords
from jaxalign.config.training import Function, TypedTraining


class Estimator(Protocol):
    """Anything that is fitted: a scikit-learn estimator, or an `AlignmentMethod`."""

    def fit(self, *arguments: Any, **keywords: Any) -> Any: ...


class Splitter(Protocol):
    """A cross-validation splitter of scikit-learn."""

    def split(self, *arguments: Any, **keywords: Any) -> Any: ...


class Savable(Protocol):
    """A `Decoder`."""

    def save(self, path: str | os.PathLike[str]) -> None: ...


AnyMethod = str | Function | Estimator | Method
"""A built-in name, a `package.module:name`, or the user's object. Flax modules are callable."""

Methods = AnyMethod | Mapping[str, AnyMethod] | Iterable[AnyMethod | Mapping[str, AnyMethod]]

Grid = str | Iterable[str] | Mapping[str, Any]
"""By the path of each argument or setting, a list of its values. As text: `align.shrinkage=0.1/0.3`."""


class TypedShorthands(TypedTraining, total=False):
    """The settings of one network's training."""

    label_smoothing: float | None
    segments: int | None


class TypedTrain(TypedShorthands, total=False):
    """The settings of `train`."""

    placement: str
    parallel: int | None
    checkpoint_seconds: float
    accept: Names | None


class TypedFitting(TypedShorthands, total=False):
    """The settings of a pipeline until it meets a target, beside its model and its alignment."""

    align_by: str | int
    skip_artefacts: bool
    robust: bool
    shrinkage: float | str | None
    frequencies: Names | Mapping[Any, float] | None
    baseline_scale: str
    input_norm: str | None
    mirror: Names
    crop: float | None
    start: str | os.PathLike[str] | Savable | None
    freeze: Names | None
    seeds: int
    dropout: float | None
    validation: float
    search: Grid | None
    search_rate: Numbers | None
    search_decay: Numbers | None
    search_folds: int
    choose_by: str


class TypedPipeline(TypedFitting, total=False):
    """The settings of `Pipeline`."""

    stream: Names
    stream_capacity: int
    stream_window: int
    stream_half_life: float
    stream_buffer: int
    stream_warm_up: int
    finetune: Names
    finetune_on: str
    finetune_batch_size: int | None
    finetune_epochs: int
    finetune_patience: int
    donors: Names
    mc_dropout: int


class TypedDecoder(SelectionKeywords, TypedFitting, TypedTrain, total=False):
    """The settings of `train_decoder`."""

    recipe: str | None
    model: Methods
    align: Methods
    pipelines: GivenPipeline | Iterable[GivenPipeline | Mapping[str, Any] | str] | None
    score_by: str | None
    drop_spare: bool
    vote: str


class TypedStudy(TypedDecoder, TypedPipeline, total=False):
    """The settings of `run_study`."""

    primary: str | GivenPipeline | Iterable[Any] | None
    combine: bool | str
    combine_only: Names | None
    analyse: Names | None
    context: int
    protocol: str | Splitter | Function | Method | list[str | Splitter | Function | Method]
    folds: int | None
    training_subjects: Names | None
    targets: Names | None
    calibration: Names | None
    calibration_sessions: int
    ensemble: Names | None
