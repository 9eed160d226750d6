"""The last steps on trials from any source: the average reference, a baseline, and rejecting large swings."""

import collections

import numpy as np

from jaxalign.data import history
from jaxalign.data.naming import listed
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError


def subtract_average(trials: Trials) -> None:
    if trials.X.shape[1] < 2:
        raise InputError("the average reference of one channel is zero; choose more channels, or leave it out.")
    for trial in trials.X:
        trial -= trial.mean(0, float)
    steps = history.history_of(trials.preprocessing)
    trials.preprocessing["average_reference"] = True
    trials.preprocessing[history.HISTORY] = [*steps, {"step": "average reference", "channels": trials.X.shape[1]}]


def baseline_samples(trials: Trials, baseline: tuple[float, float]) -> tuple[int, int]:
    """The first sample of a baseline, and the one after its last. Its times count as those of the window do."""
    if trials.sfreq is None:
        raise InputError("baseline needs the sampling rate, which is unknown; add sfreq to the data.")
    start, samples = (trials.preprocessing.get("window") or [0.0])[0], trials.X.shape[2]
    first, last = (round(float(np.clip((time - start) * trials.sfreq, -1, samples + 1))) for time in baseline)
    if not 0 <= first < samples or last > samples:
        raise InputError(
            f"baseline {baseline[0]:g},{baseline[1]:g} reaches outside the trials, which span {start:g} to "
            f"{start + (samples - 1) / trials.sfreq:g} s; set a window that holds it."
        )
    return first, min(last + 1, samples)


def without_baseline(x: np.ndarray, samples: tuple[int, int]) -> np.ndarray:
    """Each channel less its mean over these samples. Doing it again changes nothing."""
    return (x - x[..., samples[0] : samples[1]].mean(-1, float, keepdims=True)).astype(np.float32)


def subtract_baseline(trials: Trials, baseline: tuple[float, float]) -> None:
    samples = baseline_samples(trials, baseline)
    for trial in trials.X:
        trial[:] = without_baseline(trial, samples)
    steps = history.history_of(trials.preprocessing)
    trials.preprocessing["baseline"] = list(baseline)
    trials.preprocessing[history.HISTORY] = [*steps, history.baseline_step(steps, trials.preprocessing)]


def without_rejected(trials: Trials, limit: float) -> Trials:
    """The trials in which no channel swings by more than `limit`, from peak to peak. This overwrites the signals."""
    swings = np.array([np.ptp(trial, axis=1).max() for trial in trials.X])
    kept = np.flatnonzero(swings <= limit)
    if emptied := [name for name in trials.subjects if name not in set(trials.subject[kept].tolist())]:
        typical = np.median(swings[trials.subject == emptied[0]])
        raise InputError(
            f"reject {limit:g} leaves no trial of subject {listed(emptied)}, whose trials swing by about "
            f"{typical:.3g}; raise reject, or leave that subject out."
        )
    counts = collections.Counter(trials.subject[swings > limit].tolist())
    note = f"Rejected {len(swings) - len(kept)} of {len(swings)} trials, which swing by over {limit:g}"
    note += f": {listed([f'{count} of subject {name}' for name, count in counts.most_common()])}." if counts else "."
    for place, trial in enumerate(kept):
        trials.X[place] = trials.X[trial]
    record = trials.preprocessing | {"reject": limit, "rejected": dict(counts)}
    record[history.HISTORY] = [*history.history_of(trials.preprocessing), history.rejection_step(record)]
    return Trials(
        trials.X[: len(kept)],
        trials.y[kept],
        trials.subject[kept],
        trials.session[kept],
        trials.run[kept],
        trials.sfreq,
        trials.ch_names,
        trials.name,
        task=trials.task,
        block=None if trials.block is None else trials.block[kept],
        preprocessing=record,
        notes=(*trials.notes, note),
    )
