"""Where one recording ends and another begins, among trials that came without their subjects.

Cross-validation by person tells an estimator nothing of its groups. Another head or cap shows in the signals, though:
the power of some channel jumps, and stays there. The same happens when an electrode is put back, and then too it is
right to align each side by itself. A block of one class can look alike, so the classes have a say.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxalign.errors import InputError
from jaxalign.study.class_layout import lacks_classes

_WINDOW = 12  # trials on each side of a break
_ODD = 2  # of these, the loudest and the faintest so many are passed over
_JUMP = np.log(2.5)  # in power, from the loudest of one side to the faintest of the other
_BEYOND_THE_CLASSES = 2.0
_SMALLEST_CLUSTER = 0.2  # of the trials
_MANY_LEVELS = 0.25
_LONG_STRETCH = 8  # trials of one class
_FAMILIAR = 2.0  # the mean squared z-score of a trial's levels, which is about 1 within a recording
_IN_ORDER = 0.9  # of the trials
_FIX = (
    "pass subjects, with a name for each trial (in a pipeline, as aligner__subjects), and with the same name for all "
    "if they are one person's"
)


def levels_of(x: np.ndarray) -> np.ndarray:
    """For each trial, the log power of each channel and of its difference from the next, which shows their mixing."""
    levels = np.empty((len(x), 2 * x.shape[1] - 1))
    for row, trial in enumerate(x):
        centred = trial - trial.mean(-1, keepdims=True)
        steps = centred[1:] - centred[:-1]
        levels[row] = np.concatenate([np.vecdot(centred, centred), np.vecdot(steps, steps)])
    levels = np.minimum(levels, np.finfo(x.dtype).max)
    return np.log(np.maximum(levels, max(1e-12 * np.median(levels), np.finfo(float).tiny)))


def _exact_place(level: np.ndarray, near: int) -> int:
    """Near this trial, where a step from one median to the other fits best."""
    around = level[near - _WINDOW : near + _WINDOW]
    before, after = np.median(around.reshape(2, -1), axis=1)
    costs = np.cumsum(np.abs(around - before) - np.abs(around - after))
    return near - _WINDOW + 1 + int(costs[:-1].argmin())


def divided(levels: np.ndarray, class_effect: np.ndarray | None = None) -> list[np.ndarray]:
    """The successive trials between breaks. A shift that the classes could make is no break."""
    count = len(levels)
    if count < 2 * _WINDOW:
        return [np.arange(count)]
    jumps = np.empty((count - 2 * _WINDOW + 1, levels.shape[1]))
    for column, level in enumerate(levels.T):
        windows = np.sort(sliding_window_view(level, _WINDOW), axis=1)
        before = windows[:-_WINDOW]
        after = windows[_WINDOW:]
        rise = after[:, _ODD] - before[:, -1 - _ODD]
        fall = before[:, _ODD] - after[:, -1 - _ODD]
        jumps[:, column] = np.maximum(rise, fall)
        if class_effect is not None:
            shift = np.abs(after.mean(1) - before.mean(1))
            jumps[shift < _BEYOND_THE_CLASSES * class_effect[column], column] = 0

    breaks: list[int] = []
    largest = jumps.max(1)
    for start in np.argsort(-largest)[: np.count_nonzero(largest > _JUMP)]:
        place = _exact_place(levels[:, jumps[start].argmax()], start + _WINDOW)
        if all(abs(place - other) >= _WINDOW for other in (0, count, *breaks)):
            breaks.append(place)
    return np.split(np.arange(count), sorted(breaks))


def _kinds(levels: np.ndarray, stretches: list[np.ndarray], share: float) -> int:
    """The number of stretches that are unlike all earlier ones, in more than this share of the levels."""
    kinds: list[np.ndarray] = []
    for trials in stretches:
        bounds = np.quantile(levels[trials], [0.2, 0.8], axis=0)
        gaps = [np.maximum(bounds[0] - high, low - bounds[1]) for low, high in kinds]
        if all(np.mean(gap > _JUMP) > share for gap in gaps):
            kinds.append(bounds)
    return len(kinds)


def _are_too_unlike(levels: np.ndarray, stretches: list[np.ndarray]) -> bool:
    """One person may well have two states, such as eyes open and closed, and a third with a bad electrode."""
    return _kinds(levels, stretches, _MANY_LEVELS) > 2 or _kinds(levels, stretches, 0) > 3


def _has_mingled_clusters(levels: np.ndarray) -> bool:
    """Whether some level leaves a wide range empty, and the trials keep passing from one side of it to the other."""
    fewest = max(_WINDOW, round(_SMALLEST_CLUSTER * len(levels)))
    if len(levels) < 2 * fewest:
        return False
    for level in levels.T:
        middle = np.sort(level)[fewest - 1 : len(level) - fewest + 1]
        gaps = np.diff(middle)
        crossings = np.count_nonzero(np.diff(level > middle[gaps.argmax()]))
        if gaps.max() > _JUMP and crossings > _SMALLEST_CLUSTER * len(level):
            return True
    return False


def class_effect_in(levels: np.ndarray, labels: np.ndarray | None, people: list[np.ndarray]) -> np.ndarray | None:
    """The largest difference between one person's classes, in each level.

    It is None if new trials must stay undivided: after one person, without labels, or where classes come in blocks.
    """
    if labels is None or len(people) < 2 or np.count_nonzero(np.diff(labels)) < len(labels) / (_WINDOW / 2):
        return None
    effects = []
    for trials in people:
        means = [levels[trials[labels[trials] == label]].mean(0) for label in np.unique(labels[trials])]
        effects.append(np.ptp(means, axis=0))
    return np.quantile(effects, 0.75, axis=0)


def recordings_in(levels: np.ndarray, labels: np.ndarray | None) -> list[np.ndarray]:
    """The training trials of each recording. Raises if there are several, and they cannot be told apart safely."""
    if labels is not None:
        levels = levels.copy()
        for label in np.unique(labels):
            levels[labels == label] -= levels[labels == label].mean(0)
    stretches = divided(levels)
    if labels is None or any(lacks_classes(labels[trials], labels) for trials in stretches):
        if _are_too_unlike(levels, stretches):
            raise InputError(f"the trials look like those of several people, who must not be aligned as one; {_FIX}.")
        return [np.arange(len(levels))]
    if any(_has_mingled_clusters(levels[trials]) for trials in stretches):
        raise InputError(f"the trials look like those of several people in a mixed order; {_FIX}.")
    return stretches


def refuse_long_stretches(labels: np.ndarray) -> None:
    """Patients and controls look just like one person's blocks, and each new one would be aligned alone."""
    lengths = np.diff([0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)])
    shares = np.bincount(labels) / len(labels)
    in_random_order = 1 + (len(labels) - 1) * (1 - (shares**2).sum())
    if np.median(lengths) >= _LONG_STRETCH and len(lengths) <= in_random_order / 3:
        raise InputError(
            f"the labels come in {len(lengths)} long stretches, as those of people with one class each do, and "
            f"aligning such a person removes the class; {_FIX}. For people of one class, set reference='training'."
        )


def profiles_of(levels: np.ndarray, recordings: list[np.ndarray]) -> np.ndarray:
    """The mean and the spread of the levels, `(2, recordings, levels)`."""
    means = [levels[trials].mean(0) for trials in recordings]
    spreads = [np.maximum(levels[trials].std(0), 1e-3) for trials in recordings]
    return np.array([means, spreads])


def drawn_from(levels: np.ndarray, profiles: np.ndarray) -> np.ndarray | None:
    """Each trial's recording, if the trials are some of every known recording in turn, as a shuffled fold is."""
    means, spreads = profiles
    distances = np.array(
        [(((levels - mean) / spread) ** 2).mean(1) for mean, spread in zip(means, spreads, strict=True)]
    )
    nearest = (distances + 2 * np.log(spreads).mean(1, keepdims=True)).argmin(0)
    homes = np.sort(nearest)
    if len(np.unique(homes)) < max(2, _IN_ORDER * len(means)) or np.mean(homes == nearest) < _IN_ORDER:
        return None
    are_familiar = all(np.median(distances[home, homes == home]) < _FAMILIAR for home in np.unique(homes))
    return homes if are_familiar else None
