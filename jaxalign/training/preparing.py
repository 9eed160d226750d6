"""From jobs to the arrays that the compiled program takes, with the checks of what the jobs list."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxalign.alignment.lazy import LazilyAligned
from jaxalign.errors import InputError
from jaxalign.models.aligned import LABEL_SCALE
from jaxalign.runtime.seeds import seed_words
from jaxalign.training.batches import Batching, Listing, padded_alike
from jaxalign.training.fold import FoldArrays, FoldTrainer
from jaxalign.training.inference import Signals
from jaxalign.training.jobs import Job


class TrainingTrials(NamedTuple):
    """The trials that jobs refer to.

    Attributes:
        x: The signals.
        y: Class numbers.
        group: Each trial's session as a number from 0, if it is known.
        subject: The same for its subject.
        mirror: The mirror image of each channel and of each class.
        aligned: By the key of each job, `x` under that job's own alignment. It is then applied to every batch.
        values: The labels of a regression. `y` is then all zeros.
    """

    x: np.ndarray
    y: np.ndarray
    group: np.ndarray | None = None
    subject: np.ndarray | None = None
    mirror: tuple[np.ndarray, np.ndarray] | None = None
    aligned: Mapping[str, LazilyAligned] | None = None
    values: np.ndarray | None = None

    def signals_of(self, key: str) -> Signals:
        """The trials as the network of that job meets them, but for its scale."""
        return self.x if self.aligned is None else self.aligned[key]


class JobTrials(NamedTuple):
    """The indices that a job lists, checked."""

    train: np.ndarray
    validation: np.ndarray
    unlabelled: np.ndarray


def _indices(job: Job, role: str, count: int) -> np.ndarray:
    indices = np.asarray(getattr(job, role))
    in_range = not indices.size or (indices.dtype.kind in "iu" and 0 <= indices.min() <= indices.max() < count)
    if indices.ndim != 1 or not in_range:
        raise InputError(
            f"job {job.name!r}: {role} must list indices from 0 to {count - 1}; for a mask, use np.flatnonzero."
        )
    return indices.astype(np.int32)


def checked_trials(job: Job, count: int, keep: str) -> JobTrials:
    trials = JobTrials(*(_indices(job, role, count) for role in JobTrials._fields))
    if not len(trials.train):
        raise InputError(f"job {job.name!r} has no training trial.")
    if len(shared := np.intersect1d(trials.train, trials.validation)):
        raise InputError(f"job {job.name!r} has trial {shared[0]} in both train and validation; keep them apart.")
    if keep == "best" and not len(trials.validation):
        raise InputError(f"job {job.name!r} has no validation trials to find the best epoch; keep the last one.")
    return trials


def _class_weights(counts: np.ndarray) -> np.ndarray:
    return np.where(counts, counts.sum() / np.count_nonzero(counts) / np.maximum(counts, 1), 1)


def z_scores(x: Signals, trials: np.ndarray, scale: float) -> dict[str, np.ndarray]:
    """The mean and deviation of each channel over these trials, for the input norm `fixed`."""
    each = (x[trials[place : place + 1]][0] for place in range(len(trials)))
    means, variances = np.array([[trial.mean(1, float), trial.var(1, float)] for trial in each]).swapaxes(0, 1)
    deviation = scale * np.sqrt(means.var(0) + variances.mean(0))
    deviation = np.where(deviation > 1e-6 * deviation.max(), deviation, 1)
    return {"mean": (scale * means.mean(0)).astype(np.float32), "deviation": deviation.astype(np.float32)}


def _label_scale(job: Job, values: np.ndarray) -> dict[str, Any]:
    """From the labels of the job's training trials. A network that has learnt numbers before keeps its own."""
    if job.start is not None:
        return dict(job.start[LABEL_SCALE])
    return {"mean": np.float32(values.mean()), "deviation": np.float32(values.std() or 1)}


def fold_arrays(
    trainer: FoldTrainer,
    data: TrainingTrials,
    jobs: Mapping[str, Job],
    listed: Mapping[str, JobTrials],
    classes: int,
    default_rate: float,
    tight: bool,
) -> dict[str, FoldArrays]:
    """Each job as arrays of the shapes that all of them share. See `padded_alike` for `tight`."""
    settings = trainer.settings
    group = np.zeros(len(data.x)) if data.group is None else data.group

    def listings(batching: Batching, role: str, labels: np.ndarray) -> dict[str, Listing]:
        each = [batching.listing(getattr(trials, role), group, labels) for trials in listed.values()]
        fillers = [trials.train[0] for trials in listed.values()]
        return dict(zip(listed, padded_alike(each, fillers, batching, tight), strict=True))

    train = listings(trainer.training_batches, "train", data.y)
    validation = listings(trainer.validation_batches, "validation", data.y)
    unlabelled: dict[str, Any] = dict.fromkeys(jobs)
    if any(len(trials.unlabelled) for trials in listed.values()):
        if trainer.probe or not all(len(trials.unlabelled) for trials in listed.values()):
            raise InputError("unlabelled trials must be given to every job or to none, and not to a linear probe.")
        unlabelled = listings(trainer.unlabelled_batches, "unlabelled", np.zeros_like(data.y))

    folds = {}
    for key, job in jobs.items():
        counts = np.bincount(data.y[listed[key].train], minlength=classes)
        if data.mirror is not None:
            _, mirrored_classes = data.mirror
            counts += counts[mirrored_classes]
        weights = _class_weights(counts) if settings.weighs_classes(counts) else np.ones(classes)
        folds[key] = FoldArrays(
            train=train[key],
            validation=validation[key],
            unlabelled=unlabelled[key],
            class_weights=np.float32(weights),
            seed=seed_words(job.seed, job.name),
            scale=np.float32(job.scale),
            learning_rate=np.float32(job.learning_rate or settings.learning_rate or default_rate),
            weight_decay=np.float32(settings.weight_decay if job.weight_decay is None else job.weight_decay),
            epochs=np.int32(settings.epochs),
            patience=np.int32(settings.patience),
            transforms=data.aligned[key].stacked_transforms(np.concatenate(listed[key])) if data.aligned else None,
            label_scale=None if data.values is None else _label_scale(job, data.values[listed[key].train]),
        )
    return folds
