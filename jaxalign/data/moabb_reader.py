"""One subject of a MOABB dataset, through MOABB's own paradigms. MOABB is imported on the first call."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxalign.config.cap import positions_in
from jaxalign.data.filtering import Filter
from jaxalign.data.limits import check_window
from jaxalign.data.moabb_datasets import PHYSIONET, make_dataset
from jaxalign.data.moabb_guard import fetching, quiet
from jaxalign.data.naming import channel_key, drop_reason, find_channels, listed, natural_order
from jaxalign.data.stamps import files_read, stamps_of
from jaxalign.errors import InputError

_PARADIGMS = {"imagery": "MotorImagery", "p300": "P300", "ssvep": "SSVEP"}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All the settings that decide a subject's trials, with the defaults filled in."""

    dataset: str
    dataset_options: tuple[str, ...] | None
    paradigm: str
    classes: tuple[str, ...]
    channels: tuple[str, ...] | None
    filtering: Filter
    window: tuple[float, float]
    rate: float | None


def describe(name: str, options: tuple[str, ...] | None) -> dict[str, Any]:
    """What a dataset offers, and its paradigm's default band and window."""
    with quiet():
        dataset = make_dataset(name, options)
        if dataset.paradigm not in _PARADIGMS:
            raise InputError(
                f"{name} has the paradigm {dataset.paradigm!r}, and only {listed(list(_PARADIGMS))} are read "
                "from MOABB; cut its trials yourself and pass them as an .npz file."
            )
        return {
            "paradigm": dataset.paradigm,
            "subjects": [str(subject) for subject in dataset.subject_list],
            "classes": list(dataset.event_id),
            "band": [float(edge) for edge in _paradigm(dataset.paradigm).filters[0]],
            "window": [0.0, float(dataset.interval[1] - dataset.interval[0])],
            "task_start": float(dataset.interval[0]),
        }


def read_subject(recipe: Recipe, subject: str) -> tuple[dict[str, Any], np.ndarray]:
    """A description of the subject's trials that JSON can hold, and their signals in recorded order."""
    what = f"subject {subject} of {recipe.dataset}"
    with fetching(what):
        from moabb.datasets.bids_interface import StepType

        dataset = make_dataset(recipe.dataset, recipe.dataset_options)
        run_names = _keep_needed_runs(dataset, recipe)
        paradigm = _paradigm(recipe.paradigm, **_paradigm_options(recipe, dataset))
        (pipeline,) = paradigm.make_process_pipelines(dataset, return_epochs=True)
        intake = _Intake(recipe, what)
        _, (kind, _), *_ = pipeline.steps  # MOABB marks the events, and then filters
        assert kind == StepType.RAW
        pipeline.steps[1] = (kind, recipe.filtering)
        pipeline.steps.insert(0, (StepType.RAW, intake))

        (identifier,) = (known for known in dataset.subject_list if str(known) == subject)
        with files_read() as paths:
            sessions = dataset.get_data([identifier], process_pipeline=pipeline)[identifier]
        runs = []
        for session in natural_order(sessions):
            named = {run_names.get(run, run): epochs for run, epochs in sessions[session].items()}
            runs += [(session, run, named[run]) for run in natural_order(named) if named[run] is not None]

        dropped = Counter(
            drop_reason(reasons)
            for _, _, epochs in runs
            for reasons in epochs.drop_log
            if reasons and reasons[0] != "IGNORED"
        )
        runs = [(session, run, epochs) for session, run, epochs in runs if len(epochs)]
        if not runs:
            raise InputError(f"{what} has no trial of these classes in this window; change either, or leave it out.")
        X = _signals([epochs for _, _, epochs in runs], dataset.unit_factor, what)
        labels = paradigm.make_labels_pipeline(dataset, return_epochs=True)
        first = runs[0][2]
        return {
            "shape": list(X.shape),
            "y": [str(label) for _, _, epochs in runs for label in labels.transform(epochs)],
            "session": [session for session, _, epochs in runs for _ in epochs.events],
            "run": [run for _, run, epochs in runs for _ in epochs.events],
            "sfreq": float(first.info["sfreq"]),
            "recorded_rates": sorted(intake.rates),
            "ch_names": [intake.spelling.get(name, name) for name in first.ch_names],
            "positions": {intake.spelling.get(name, name): list(one) for name, one in positions_in(first.info).items()},
            "dropped": dict(dropped),
            "files": stamps_of(paths | intake.paths),
        }, X


class _Intake:
    """A first step for MOABB's pipeline: checks each recording against the recipe, and notes its rate and files.

    MOABB matches channel names exactly, so those asked for are renamed to the user's spelling on the way in.
    """

    def __init__(self, recipe: Recipe, what: str) -> None:
        self.recipe, self.what = recipe, what
        self.rates: set[float] = set()
        self.paths: set[str] = set()
        self.spelling: dict[str, str] = {}

    def transform(self, raw: Any) -> Any:
        from jaxalign.data.files.formats import check_whole_edf

        self.rates.add(float(raw.info["sfreq"]))
        self.paths.update(str(path) for path in raw.filenames if path)  # A reader in C opens its files unobserved.
        try:
            if self.recipe.dataset in PHYSIONET:
                check_whole_edf(raw, "delete it to have it downloaded again")
            check_window(self.recipe.window, raw.info["sfreq"])
            self.recipe.filtering.check(raw.info["sfreq"])
            for wanted in self.recipe.channels or ():
                (place,) = find_channels([wanted], raw.ch_names)
                if (kind := raw.get_channel_types()[place]) != "eeg":  # Unfiltered, and a trigger holds the labels.
                    raise InputError(f"channel {raw.ch_names[place]} is of the type {kind}, not EEG; leave it out.")
                self.spelling.setdefault(wanted, raw.ch_names[place])
                raw.rename_channels({raw.ch_names[place]: wanted})
        except InputError as error:
            raise InputError(f"{self.what}: {error}") from None
        return raw


def _signals(runs: list[Any], unit_factor: float, what: str) -> np.ndarray:
    first = runs[0]
    X = np.empty((sum(map(len, runs)), len(first.ch_names), len(first.times)), np.float32)
    filled = 0
    for epochs in runs:
        if epochs.info["sfreq"] != first.info["sfreq"] or len(epochs.times) != len(first.times):
            raise InputError(
                f"{what} has runs of {len(first.times)} samples a trial at {first.info['sfreq']:g} Hz and of "
                f"{len(epochs.times)} at {epochs.info['sfreq']:g} Hz; set rate, or leave this subject out."
            )
        if odd := set(map(channel_key, epochs.ch_names)) ^ set(map(channel_key, first.ch_names)):
            raise InputError(f"only some runs of {what} have {listed(sorted(odd))}; set channels to those in all.")
        order = find_channels(first.ch_names, epochs.ch_names)
        X[filled : filled + len(epochs)] = epochs.get_data(copy=False)[:, order] * unit_factor
        filled += len(epochs)
    return X


def _paradigm(kind: str, **options: Any) -> Any:
    import moabb.paradigms

    return getattr(moabb.paradigms, _PARADIGMS[kind])(**options)


def _paradigm_options(recipe: Recipe, dataset: Any) -> dict[str, Any]:
    start, end = recipe.window
    options = {
        "events": list(recipe.classes),
        "tmin": start,
        "tmax": None if end == dataset.interval[1] - dataset.interval[0] else end,
        "channels": list(recipe.channels) if recipe.channels else None,
        "resample": recipe.rate,
    }
    if recipe.paradigm == "p300":  # Where a class has several event codes, MOABB's relabelling loses its trials.
        return options | {"ignore_relabelling": True}
    return options | {"n_classes": len(recipe.classes)}


def _keep_needed_runs(dataset: Any, recipe: Recipe) -> dict[str, str]:
    """Spare PhysionetMI the runs without a chosen class. Returns its run numbers, by the names that MOABB gives."""
    if recipe.dataset not in PHYSIONET:
        return {}
    if not {"hands", "feet"} & set(recipe.classes):
        dataset.feet_runs = []
    elif not {"left_hand", "right_hand"} & set(recipe.classes):
        dataset.hand_runs = []
    return {str(place): str(run) for place, run in enumerate(dataset.hand_runs + dataset.feet_runs)}
