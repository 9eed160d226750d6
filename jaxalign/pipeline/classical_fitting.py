"""Fitting a classical method to the folds' trials: a fold a call on a CPU, and many folds a call on an accelerator."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxalign.models.classical import ClassicalMethod, Examples
from jaxalign.runtime.kept import kept
from jaxalign.runtime.threads import local_devices
from jaxalign.training.inference import compiled


class TrainingSet(NamedTuple):
    """What one fold fits on."""

    summaries: np.ndarray
    labels: np.ndarray
    groups: np.ndarray | None  # under latent alignment
    balanced: bool = False  # whether every class counts alike, whatever its size
    values: np.ndarray | None = None  # in a regression; see `Examples`
    parts: np.ndarray | None = None

    @property
    def present(self) -> tuple[int, ...]:
        return tuple(np.unique(self.labels).tolist())


def _padded_count(count: int) -> int:
    """Folds of about one size share a program. The padding adds at most 31 trials, or a sixteenth."""
    step = max(32, 1 << max(count.bit_length() - 5, 0))
    return -(-count // step) * step


def _examples(trials: TrainingSet, size: int) -> Examples:
    """The padding repeats the fold's own trials, and belongs to no class."""
    rows = np.arange(size) % len(trials.labels)
    members = (trials.labels[rows, None] == np.array(trials.present)) & (np.arange(size) == rows)[:, None]
    groups = None if trials.groups is None else np.unique(trials.groups, return_inverse=True)[1][rows].astype(np.int32)
    values, parts = (None if column is None else column[rows] for column in (trials.values, trials.parts))
    return Examples(trials.summaries[rows], members.astype(np.float32), groups, values, parts)


def _program(method: ClassicalMethod, present: tuple[int, ...], folds: int) -> Any:
    fit = functools.partial(method.variables, present)
    return jax.jit(jax.vmap(fit)) if folds > 1 else compiled(fit)


def _for_all_classes(fitted: dict[str, Any], present: tuple[int, ...], classes: int) -> dict[str, np.ndarray] | None:
    """A class without training trials is never predicted. None if the trials allowed no fit."""
    variables = {name: np.asarray(value, float) for name, value in fitted.items()}
    if not all(np.isfinite(value).all() for value in variables.values()):
        return None
    kernel = np.zeros((classes, variables["kernel"].shape[1]))
    bias = np.full(classes, -np.inf)
    kernel[list(present)] = variables["kernel"]
    bias[list(present)] = variables["bias"]
    return variables | {"kernel": kernel, "bias": bias}


def fit_folds(
    method: ClassicalMethod, folds: Sequence[TrainingSet], classes: int
) -> list[dict[str, np.ndarray] | None]:
    """The variables of each fold, from one call. All folds must have the same classes."""
    present = folds[0].present
    platform = local_devices()[0].platform
    size = _padded_count(max(len(fold.labels) for fold in folds))
    each = [_examples(fold, size) for fold in folds]
    key = "classical", method, present, len(folds), each[0].summaries.shape, platform
    program = kept(key, lambda: _program(method, present, len(folds)))
    with jax.enable_x64(platform != "tpu"):  # for the small matrices; a TPU has no float64
        if len(folds) == 1:
            fitted = [jax.device_get(program(each[0], folds[0].balanced))]
        else:
            balanced = np.array([fold.balanced for fold in folds])
            stacked = jax.device_get(program(jax.tree.map(lambda *leaves: np.stack(leaves), *each), balanced))
            fitted = [{name: value[number] for name, value in stacked.items()} for number in range(len(folds))]
    return [_for_all_classes(variables, present, classes) for variables in fitted]
