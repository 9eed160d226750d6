"""Giving a new person's data the preprocessing that the training data had."""

import contextlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxalign.config.options import shown
from jaxalign.config.selection import READING_OPTIONS, REGRESSION, Selection
from jaxalign.data import cleaning, timing
from jaxalign.data.caps import Cap
from jaxalign.data.filtering import Filter, looks_ahead
from jaxalign.data.history import preprocessing_rounds
from jaxalign.data.mapping import (
    INTERPOLATED,
    MAPPED,
    MIXED_CAPS,
    POSITIONS,
    REPAIRED,
    ChannelMap,
    cap_in,
    interpolated_in,
)
from jaxalign.data.moabb_cohort import window_origin
from jaxalign.data.naming import channel_key, eeg_by_name, find_channels, listed
from jaxalign.data.processing import resampled
from jaxalign.data.sources import has_events, is_moabb_name, is_name, load
from jaxalign.data.trials import Trials
from jaxalign.decoding.first_release import late_timing, missing_timing
from jaxalign.errors import InputError, SeveralTasksError, UnknownNameError
from jaxalign.linalg.inputs import borrow_array

_FILTER = ("band", "filter_order", "notch", "causal")
_CUTTING_OPTIONS = ("window_step", "ignore_events", "drop_rejected", "bad_channels")
_INTAKE = ("shape", "ch_names", "sfreq", "continuous", "steps", "events", "task")
_CAP = ("maps", "flat_channels", "positions", "interpolated")
_FROM_STIMULUS = "window_from_stimulus"  # in the header of every decoder whose window needs no correction


def _steps(record: dict[str, Any]) -> dict[str, Any]:
    """The filter, the window and the reference in `Trials.preprocessing`, with the window counted from the event."""
    record = record | {"window": timing.window_from_event(record)}
    return {name: record[name] for name in (*_FILTER, "window", "average_reference") if record.get(name) is not None}


def _listed_settings(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name} {shown(value)}" for name, value in settings.items())


def _lacks(channel: str) -> InputError:
    return InputError(
        f"the decoder needs the channel {channel!r}, which the data lacks; set interpolate to make it from the "
        "others, rename it there, or train a decoder with channels set to those that it has."
    )


@dataclass(frozen=True)
class InputSpec:
    """Describes the trials that a decoder takes, and makes such trials of new data.

    Attributes:
        shape: The channels and samples of a trial.
        ch_names: The channels, if the training data named them.
        sfreq: The rate, if it is known.
        continuous: Whether whole recordings were filtered, before they were cut.
        steps: Settings of `Selection`: the filter, the reference, and the window as counted from the event.
        events: The event codes of the training recordings, with their classes.
        task: The task of the training recordings, if their names gave one.
        reading: Settings of `Selection` by which the training recordings were read and cut into windows.
        cue_delay: The seconds from the events of a MOABB imagery dataset to its cue.
        baseline: The first sample whose mean is subtracted from a trial, and the one after the last.
        label: The column that the training labels came from, if any.
        notes: Doubts about the timing, which apply to every new recording.
        maps: Whether new data is mapped onto its channels.
        flat_channels: The setting by which that is done.
        positions: Of its channels, where their names do not tell them or the training's cap gave them.
        interpolated: Each distinct list of the channels that a training recording lacked.
    """

    shape: tuple[int, int]
    ch_names: tuple[str, ...] | None
    sfreq: float | None
    continuous: bool
    steps: dict[str, Any]
    events: list[str] | None
    task: str = ""
    reading: dict[str, Any] = field(default_factory=dict)
    cue_delay: float = 0.0
    baseline: tuple[int, int] | None = None
    notes: tuple[str, ...] = ()
    label: str | None = None
    maps: bool = False
    flat_channels: str = "repair"
    positions: dict[str, list[float]] = field(default_factory=dict)
    interpolated: list[list[str]] = field(default_factory=lambda: [[]])

    @classmethod
    def of(cls, trials: Trials) -> Self:
        """The description of these training trials."""
        record = trials.preprocessing
        if record.get("aligned"):
            raise InputError(
                "these trials are aligned already, and a decoder could not repeat that on a new person's data; train "
                "it on the recordings that they were exported from, and choose the alignment with align."
            )
        return cls(
            trials.X.shape[1:],
            trials.ch_names,
            trials.sfreq,
            bool(record.get("continuous")),
            _steps(record),
            record.get("events"),
            record.get("task", ""),
            {name: record[name] for name in (*_CUTTING_OPTIONS, *READING_OPTIONS) if record.get(name)},
            record.get(timing.CUE_DELAY, 0.0),
            cleaning.baseline_samples(trials, record["baseline"]) if record.get("baseline") else None,
            label=record.get("label"),
            maps=any(one.get(MAPPED) for one in preprocessing_rounds(record)),
            flat_channels=record.get("flat_channels", "repair"),
            positions=record.get(POSITIONS) or {},
            interpolated=interpolated_in(record),
        )

    def as_header(self) -> dict[str, Any]:
        """Its entries in a decoder's header. `intake` holds just what release 0.1.0 can read."""
        return {
            "intake": {name: getattr(self, name) for name in _INTAKE},
            "recordings": {"reading": self.reading, "cue_delay": self.cue_delay, "label": self.label},
            _FROM_STIMULUS: True,
            **({"baseline": self.baseline} if self.baseline else {}),
            **({"cap": {name: getattr(self, name) for name in _CAP}} if self.maps or self.positions else {}),
        }

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Self:
        values = header["intake"]
        tuples: dict[str, Any] = {name: values[name] and tuple(values[name]) for name in ("shape", "ch_names")}
        tuples["baseline"] = tuple(header["baseline"]) if "baseline" in header else None
        spec = cls(**values | tuples | header.get("recordings", {}) | header.get("cap", {}))
        if header.get(_FROM_STIMULUS):
            return spec
        record, notes = late_timing(header) if "recordings" in header else missing_timing(header)
        cue_delay = record.get(timing.CUE_DELAY, spec.cue_delay)
        return replace(spec, steps=_steps(spec.steps | record), cue_delay=cue_delay, notes=tuple(notes))

    @property
    def cap(self) -> Cap:
        if self.ch_names is None:
            raise InputError("the decoder has no channel names; train it on trials with ch_names.")
        return cap_in({POSITIONS: self.positions}, self.ch_names)

    def channel_map(self, recorded: Cap, bad: Collection[str] = ()) -> tuple[list[int], ChannelMap]:
        """For single trials of these channels: the places of those that it takes, and their map onto its own."""
        if self.maps:
            usable = {*eeg_by_name(recorded.names), *recorded.positions}
            keys = set(map(channel_key, self.cap.names))
            names = [name for name in recorded.names if name in usable or channel_key(name) in keys]
            names = [name for name in names if name not in bad]
            channel_map = ChannelMap(Cap(tuple(names), recorded.positions), self.cap, self.flat_channels == "repair")
            return [recorded.names.index(name) for name in names], channel_map
        try:
            order = find_channels(self.cap.names, recorded.names)
        except UnknownNameError as error:
            raise _lacks(error.value) from None
        return order, ChannelMap(self.cap, self.cap, repairs_flat=False)

    def referenced(self, trial: np.ndarray) -> np.ndarray:
        return trial - trial.mean(0) if self.steps.get("average_reference") else trial

    def timing_notes(self) -> list[str]:
        """What to check about the events of a recording or a live stream."""
        if not self.cue_delay:
            return list(self.notes)
        window = shown([f"{time:g}" for time in timing.shifted(self.steps["window"], self.cue_delay)])
        return [
            f"Each event is taken for the cue that starts the task. The training dataset marks its trials "
            f"{self.cue_delay:g} s earlier; a recording that does so too needs the window {window}."
        ]

    def fitted(self, x: np.ndarray) -> np.ndarray:
        """Trials at the decoder's length, less its baseline. Those from another rate can be a sample off."""
        spare = x.shape[-1] - self.shape[1]
        if x.shape[-2] != self.shape[0] or abs(spare) > (timing.SPARE_SAMPLES if self.sfreq else 0):
            raise InputError(
                "got trials of {} channels x {} samples, and the decoder takes {} x {}; cut them like its training "
                "trials, or set window.".format(*x.shape[-2:], *self.shape)
            )
        x = x[..., : self.shape[1]] if spare >= 0 else np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -spare)], "edge")
        return self.without_baseline(x)

    def without_baseline(self, x: np.ndarray) -> np.ndarray:
        return cleaning.without_baseline(np.asarray(x), self.baseline) if self.baseline else x

    def _settings(self, data: Any, classes: tuple[Any, ...], selection: dict[str, Any]) -> dict[str, Any]:
        """Ready trials count as filtered and cut, unless the training data was such trials too."""
        channels: dict[str, Any] = {"channels": self.ch_names, "flat_channels": "keep"}
        if self.maps:
            channels = {"cap": self.cap.as_items(), "flat_channels": self.flat_channels}
        settings = self.steps | channels | {"rate": self.sfreq}
        if has_events(data):
            return settings | {"events": self.events, "every_code": True} | self._for_marked_trials()
        if is_moabb_name(data) and "window" in self.steps:
            options = Selection(dataset_options=selection.get("dataset_options")).dataset_options
            settings["window"] = timing.shifted(self.steps["window"], -window_origin(data, options))
        if is_name(data):
            return settings | ({"label": self.label} if self.label else {"classes": classes or None})
        record = data.preprocessing if isinstance(data, Trials) else {}
        self._check_ready_trials(record, selection)
        done = self.continuous or record.get("band")
        return {name: value for name, value in settings.items() if not done or name not in (*_FILTER, "window")}

    def _for_marked_trials(self) -> dict[str, Any]:
        """A decoder predicts the trials that a file marks as rejected, unless its training dropped such trials."""
        return {} if "drop_rejected" in self.reading else {"drop_rejected": False}

    def _check_ready_trials(self, record: dict[str, Any], selection: dict[str, Any]) -> None:
        """Refuse trials whose own record shows that they were prepared in another way."""
        known = _steps(record)
        compared = [name for name in _FILTER if name in self.steps] if known.get("band") else []
        if known.get("causal"):  # the backward pass can still be added
            compared = [name for name in compared if name != "causal"]
        if known.get("average_reference") and self.continuous:
            compared.append("average_reference")
        differing = [name for name in compared if self.steps.get(name) != known.get(name)]

        counts_from_event = self.continuous and "continuous" in record and "window" not in selection
        has_window = "window" in self.steps and (known.get("band") or counts_from_event)
        if has_window and not np.allclose(
            self.steps["window"], known.get("window") or np.nan, atol=timing.SAME_SECONDS
        ):
            differing.append("window")
        if differing:
            name = differing[0]
            raise InputError(
                f"these trials have {name} {known.get(name)}, and the decoder {self.steps.get(name)}; "
                "load them as its training trials were."
            )

    def _loaded(self, data: Any, settings: dict[str, Any], selection: dict[str, Any]) -> Trials:
        """The channels and events are asked for by the decoder, so none is the user's slip."""
        try:
            return load(data, **settings)
        except UnknownNameError as error:
            if error.kind == "channel" and "channels" not in selection:
                raise _lacks(error.value) from None
            if error.kind == "event" and "events" not in selection:
                raise InputError(
                    f"the decoder was trained on the event {error.value!r}, and the data has {error.known}; set events "
                    "to those that start a trial."
                ) from None
            raise

    def _read_like_training(
        self, data: Any, settings: dict[str, Any], selection: dict[str, Any]
    ) -> tuple[Trials, list[str]]:
        """The trials, and notes on how they were read. Of a folder with several tasks, it takes the training's."""
        try:
            return self._read_with_carried_options(data, settings, selection)
        except SeveralTasksError as error:
            if self.task not in error.tasks:
                raise
        trials, notes = self._read_with_carried_options(data, settings | {"tasks": [self.task]}, selection)
        return trials, [f"Only the recordings of the training's task, {self.task}, were read.", *notes]

    def _read_with_carried_options(
        self, data: Any, settings: dict[str, Any], selection: dict[str, Any]
    ) -> tuple[Trials, list[str]]:
        """The training's options for a file format give way if the new files differ. Windows of rest never do."""
        carried = {name: value for name, value in self.reading.items() if name not in selection and has_events(data)}
        if not carried:
            return self._loaded(data, settings, selection), []
        try:
            trials = self._loaded(data, carried | settings, selection)
        except SeveralTasksError:
            raise
        except InputError as error:
            cutting = {name: value for name, value in carried.items() if name in _CUTTING_OPTIONS}
            fallbacks = [cutting] if cutting != carried else []
            if cutting and not cutting.get("ignore_events"):
                fallbacks.append({})
            for kept in fallbacks:
                left_out = _listed_settings({name: value for name, value in carried.items() if name not in kept})
                with contextlib.suppress(InputError):
                    trials = self._loaded(data, kept | settings, selection)
                    return trials, [f"Read without the training's {left_out}, which gave: {error}"]
            raise InputError(f"{error} The data was read as in training, with {_listed_settings(carried)}.") from None
        return trials, [f"Read as in training, with {_listed_settings(carried)}."]

    def _doubts(self, trials: Trials) -> Iterator[str]:
        record = trials.preprocessing | _steps(trials.preprocessing)
        for name in (name for name in ("band", "window") if self.steps.get(name) and record.get(name)):
            found, wanted = record[name], self.steps[name]
            if len(found) != len(wanted) or not np.allclose(found, wanted, atol=0.02):
                yield f"These trials have the {name} {list(found)}, and the decoder was trained on {list(wanted)}."
        if self.task and record.get("task") and record["task"] != self.task:
            yield f"The task here is {record['task']!r}, and the decoder was trained on {self.task!r}."
        if flat := np.flatnonzero(~np.ptp(trials.X, axis=2).any(0)).tolist():
            names = [str(trials.ch_names[place] if trials.ch_names else place) for place in flat]
            yield f"Flat, though the decoder uses it: the channel {listed(names)}."

    @property
    def _filter(self) -> Filter:
        band = self.steps.get("band")
        others = {name: self.steps[name] for name in _FILTER if name != "band" and name in self.steps}
        return Filter(band and tuple(band), **others)

    def _filtered_if_needed(self, x: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """For ready trials that do not say how they were filtered. Their spectrum shows if they were not."""
        if not (self.continuous and self.sfreq and self._filter.is_missing_from(x, self.sfreq)):
            return x, []
        filtered = np.array([self._filter.of_signals(trial, self.sfreq) for trial in x], np.float32)
        return filtered, [f"These trials lacked the decoder's band. {Filter.TRANSIENTS}"]

    def _with_backward_pass(self, trials: Trials) -> tuple[np.ndarray, list[str]]:
        """Trials that were filtered forwards, for a decoder whose filter ran both ways and so had no delay."""
        record = trials.preprocessing
        if not (self._filter.runs_backwards and record.get("causal") and trials.sfreq):
            return trials.X, []
        x = np.array([self._filter.backwards(trial, trials.sfreq) for trial in trials.X], np.float32)
        x = resampled(x, trials.sfreq, self.sfreq or trials.sfreq).astype(np.float32)
        return x, ["The decoder's filter runs backwards too. Here that pass starts at the end of each trial."]

    def _read_without_the_future(
        self, data: Any, settings: dict[str, Any], selection: dict[str, Any]
    ) -> tuple[Trials, list[str]]:
        forwards = settings | {"causal": True}
        if self._filter.runs_backwards and (has_events(data) or is_name(data)):
            forwards["rate"] = None  # the backward pass comes first
        trials, notes = self._read_like_training(data, forwards if self.continuous else settings, selection)
        if looks_ahead(trials) and not self.continuous:
            trials, notes = self._read_like_training(data, forwards, selection)
        if looks_ahead(trials):
            raise InputError(
                "these trials were filtered backwards from samples after their end, which decoding trial by trial "
                "cannot have; pass the recording itself, or load it with causal."
            )
        return trials, notes

    def _from_array(self, data: Any) -> Trials:
        if self.maps and np.ndim(data) == 3 and np.shape(data)[1] != self.shape[0]:
            raise InputError("an array does not name its channels; pass Trials with ch_names, or MNE's epochs.")
        x = Trials(borrow_array(data), np.zeros(len(data), int), "1", ch_names=self.ch_names).X
        x, notes = self._filtered_if_needed(x)
        if self.maps:
            x = np.array(list(map(self.channel_map(self.cap)[1], x)), np.float32)
        return Trials(
            self.fitted(x).copy(), np.full(len(x), "unknown"), "1", ch_names=self.ch_names, notes=tuple(notes)
        )

    def with_present_events(
        self, data: Any, classes: tuple[Any, ...], selection: dict[str, Any], online: bool
    ) -> dict[str, Any]:
        """The selection, without those of its events, or of the training's, that the data lacks."""
        events = selection.get("events", self.events)
        present = list(Selection.parsed("events", events)) if events else []
        while len(present) > 1:
            try:
                self.load(data, classes, selection | {"events": present}, online)
                break
            except UnknownNameError as error:
                others = [item for item in present if item.rsplit("=", 1)[0].strip() != str(error.value)]
                if error.kind != "event" or others == present:
                    raise
                present = others
        return selection | {"events": present} if present else selection

    def load(self, data: Any, classes: tuple[Any, ...], selection: dict[str, Any], online: bool = False) -> Trials:
        """New data as trials for the decoder. `selection` is the user's, and overrides the training's settings.

        With `online`, no trial depends on a sample after its end.
        """
        if hasattr(data, "__array__") and not isinstance(data, Trials) and not has_events(data):
            return self._from_array(data)
        settings = self._settings(data, classes, selection) | selection
        if selection.get("label") and not classes:
            settings.setdefault("task", REGRESSION)
        read = self._read_without_the_future if online else self._read_like_training
        trials, about_reading = read(data, settings, selection)
        notes = [*(note for note in trials.notes if MIXED_CAPS not in note), *about_reading, *self._doubts(trials)]
        if has_events(data) and "window" not in selection:
            notes += self.timing_notes()
        is_recording = (has_events(data) or is_name(data)) and trials.preprocessing.get("continuous")
        if is_recording and not self.continuous and not (settings.get("band") and "window" in selection):
            raise InputError(
                "the decoder was trained on trials that were already cut; set band and window as those had."
            )
        if self.ch_names is None:
            notes.append("The decoder has no channel names, so the channels were taken in their order.")

        if trials.preprocessing.get("band") or "band" in selection:
            x, about_filter = self._with_backward_pass(trials)
        else:
            x, about_filter = self._filtered_if_needed(trials.X)
            if self.continuous:
                notes.append("These trials were taken to be cut like the decoder's training trials.")
        x = np.ascontiguousarray(self.fitted(x))
        columns = trials.y, trials.subject, trials.session, trials.run
        return Trials(
            x,
            *columns,
            self.sfreq or trials.sfreq,
            trials.ch_names,
            task=trials.task,
            block=trials.block,
            preprocessing={
                name: trials.preprocessing[name] for name in trials.preprocessing.keys() & {INTERPOLATED, REPAIRED}
            },
            notes=(*notes, *about_filter),
        )
