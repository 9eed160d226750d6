"""Giving a new person's data the preprocessing that the training data had."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxalign.data.naming import listed
from jaxalign.data.sources import has_events, is_name, load
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError, UnknownNameError
from jaxalign.linalg.inputs import borrow_array

_FILTER = ("band", "filter_order", "notch", "causal")


@dataclass(frozen=True)
class InputSpec:
    shape: tuple[int, int]
    ch_names: tuple[str, ...] | None
    sfreq: float | None
    continuous: bool  # whether whole recordings were filtered, before they were cut
    steps: dict[str, Any]  # settings of `Selection`: the filter, the window and the reference
    events: list[str] | None
    task: str = ""

    @classmethod
    def of(cls, trials: Trials) -> Self:
        record = trials.preprocessing
        steps = {
            name: record[name] for name in (*_FILTER, "window", "average_reference") if record.get(name) is not None
        }
        return cls(
            trials.X.shape[1:],
            trials.ch_names,
            trials.sfreq,
            bool(record.get("continuous")),
            steps,
            record.get("events"),
            record.get("task", ""),
        )

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        tuples: dict[str, Any] = {name: values[name] and tuple(values[name]) for name in ("shape", "ch_names")}
        return cls(**values | tuples)

    def fitted(self, x: np.ndarray) -> np.ndarray:
        """Trials from another rate can be a sample too long or too short."""
        spare = x.shape[-1] - self.shape[1]
        if x.shape[-2] != self.shape[0] or abs(spare) > (2 if self.sfreq else 0):
            raise InputError(
                "got trials of {} channels x {} samples, and the decoder takes {} x {}; cut them like its training "
                "trials, or set window.".format(*x.shape[-2:], *self.shape)
            )
        return x[..., : self.shape[1]] if spare >= 0 else np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -spare)], "edge")

    def _settings(self, data: Any, classes: tuple[Any, ...]) -> dict[str, Any]:
        """Ready trials count as filtered and cut, unless the training data was such trials too."""
        settings = self.steps | {"channels": self.ch_names, "rate": self.sfreq}
        if has_events(data):
            return settings | {"events": self.events}
        if is_name(data):
            return settings | {"classes": classes}
        known = data.preprocessing if isinstance(data, Trials) else {}
        if known.get("band"):
            for name in (name for name in (*_FILTER, "window") if self.steps.get(name) not in (None, known.get(name))):
                if name != "window" or not np.allclose(self.steps[name], known[name] or np.nan, atol=0.02):
                    raise InputError(
                        f"these trials have {name} {known.get(name)}, and the decoder {self.steps[name]}; "
                        "load them as its training trials were."
                    )
        done = self.continuous or known.get("band")
        return {name: value for name, value in settings.items() if not done or name not in (*_FILTER, "window")}

    def _loaded(self, data: Any, settings: dict[str, Any], selection: dict[str, Any]) -> Trials:
        """The channels and events are asked for by the decoder, so none is the user's slip."""
        try:
            return load(data, **settings)
        except UnknownNameError as error:
            if error.kind == "channel" and "channels" not in selection:
                raise InputError(
                    f"the decoder needs the channel {error.value!r}, which the data lacks; rename it there, or train "
                    "a decoder with channels set to those that it has."
                ) from None
            if error.kind == "event" and "events" not in selection:
                raise InputError(
                    f"the decoder was trained on the event {error.value!r}, and the data has {error.known}; set events "
                    "to those that start a trial."
                ) from None
            raise

    def _doubts(self, trials: Trials) -> Iterator[str]:
        record = trials.preprocessing
        for name in (name for name in ("band", "window") if self.steps.get(name) and record.get(name)):
            found, wanted = record[name], self.steps[name]
            if len(found) != len(wanted) or not np.allclose(found, wanted, atol=0.02):
                yield f"These trials have the {name} {list(found)}, and the decoder was trained on {list(wanted)}."
        if self.task and record.get("task") and record["task"] != self.task:
            yield f"The task here is {record['task']!r}, and the decoder was trained on {self.task!r}."
        if flat := np.flatnonzero(~np.ptp(trials.X, axis=2).any(0)).tolist():
            names = [str(trials.ch_names[place] if trials.ch_names else place) for place in flat]
            yield f"Flat, though the decoder uses it: the channel {listed(names)}."

    def load(self, data: Any, classes: tuple[Any, ...], selection: dict[str, Any]) -> Trials:
        if hasattr(data, "__array__") and not has_events(data):
            x = self.fitted(Trials(borrow_array(data), np.zeros(len(data), int), "1", ch_names=self.ch_names).X).copy()
            return Trials(x, np.full(len(x), "unknown"), "1", ch_names=self.ch_names)
        settings = self._settings(data, classes) | selection
        trials = self._loaded(data, settings, selection)
        notes = [*trials.notes, *self._doubts(trials)]
        if not self.continuous and (has_events(data) or is_name(data)) and trials.preprocessing.get("continuous"):
            if not (settings.get("band") and "window" in selection):
                raise InputError(
                    "the decoder was trained on trials that were already cut; set band and window as those had."
                )
        elif self.continuous and not trials.preprocessing.get("continuous") and "band" not in settings:
            notes.append("These trials were taken to be filtered and cut like the decoder's training trials.")
        if self.ch_names is None:
            notes.append("The decoder has no channel names, so the channels were taken in their order.")
        x = np.ascontiguousarray(self.fitted(trials.X))
        return Trials(
            x, trials.y, trials.subject, trials.session, trials.run, trials.sfreq, trials.ch_names, notes=tuple(notes)
        )
