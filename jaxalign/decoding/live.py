"""A decoder on Lab Streaming Layer: EEG and markers in, probabilities out. It outlasts streams that drop."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxalign.config.live import Live
from jaxalign.data.files.events import class_names
from jaxalign.data.naming import find_channels, listed
from jaxalign.decoding.decoder import Decoder
from jaxalign.decoding.epocher import Cut, OnlineEpocher, check_live
from jaxalign.errors import InputError

_SEARCH_SECONDS, _CONNECT_SECONDS, _SILENT_SECONDS, _POLL_SECONDS = 1.2, 5.0, 5.0, 0.002
_MOST_NAMED = 12


class _Inlet:
    """One stream, found by its name or else by its type, and found again whenever it is lost."""

    def __init__(self, lsl: Any, name: str | None, say: Callable[[str], None]) -> None:
        self._lsl, self._name, self._say = lsl, name, say
        self.inlet: Any = None
        self.heard, self.flowing = time.monotonic(), False
        say(f"Waiting for {self}.")

    def __str__(self) -> str:
        return f"the stream {self._name!r}" if self._name else "a stream of the type EEG"

    def connect(self) -> Any:
        """The stream's description, if it is there."""
        wanted = {"name": self._name} if self._name else {"stype": "EEG"}
        found = self._lsl.resolve_streams(_SEARCH_SECONDS, minimum=2, **wanted)
        if len(found) > 1:
            names = [f"{one.name} on {one.hostname}" for one in found]
            raise InputError(f"several streams could be {self} ({listed(names)}); set eeg to a name that only one has.")
        if not found:
            return None
        inlet = self._lsl.StreamInlet(found[0], recover=False, processing_flags=["clocksync"])
        try:
            inlet.open_stream(_CONNECT_SECONDS)
            inlet.time_correction(_CONNECT_SECONDS)
            description = inlet.get_sinfo(_CONNECT_SECONDS)
        except (RuntimeError, TimeoutError):
            return None
        self.inlet, self._name, self.heard = inlet, found[0].name, time.monotonic()  # never another person's later
        self._say(f"Connected to {self}.")
        return description

    def drop(self) -> None:
        self.inlet, self.flowing = None, False
        self._say(f"Lost {self}, and waiting for it to return.")

    def pull(self) -> tuple[Any, np.ndarray]:
        try:
            samples, stamps = self.inlet.pull_chunk() if self.inlet else ([], np.zeros(0))
        except (RuntimeError, TimeoutError):
            self.drop()
            return [], np.zeros(0)
        if len(stamps):
            self.heard, self.flowing = time.monotonic(), True
        return samples, stamps


def _channels(description: Any, ch_names: tuple[str, ...]) -> list[int]:
    names = description.get_channel_names()
    if description.sfreq <= 0 or description.dtype == "string" or len(names or ()) != description.n_channels:
        raise InputError(f"the stream {description.name!r} lacks a rate or channel names; set them where it is sent.")
    try:
        return find_channels(ch_names, [name or "" for name in names])
    except InputError as error:
        raise InputError(f"the stream {description.name!r} lacks a channel of the decoder: {error}") from None


def _cuts(lsl: Any, decoder: Decoder, settings: Live, say: Callable[[str], None]) -> Iterator[Cut]:
    input_spec = decoder._input
    eeg, markers = _Inlet(lsl, settings.eeg, say), _Inlet(lsl, settings.markers, say) if settings.markers else None
    every = None if markers else settings.every or input_spec.steps["window"][1] - input_spec.steps["window"][0]
    events, epocher, order = settings.events or input_spec.events, None, list[int]()
    ignored: set[str] = set()
    while True:
        if markers and not markers.inlet:
            markers.connect()
        if not eeg.inlet and (description := eeg.connect()):
            order, epocher = (
                _channels(description, input_spec.ch_names or ()),
                OnlineEpocher(input_spec, description.sfreq, every),
            )
        for missing in (one for one in (eeg, markers) if one and not one.inlet):
            if settings.timeout and time.monotonic() - missing.heard > settings.timeout:
                others = listed(sorted(one.name for one in lsl.resolve_streams(_SEARCH_SECONDS)))
                raise InputError(
                    f"{missing} was not found within {settings.timeout:g} s (there is: {others}); start it, or "
                    "raise timeout."
                )
        for sample, stamp in zip(*markers.pull(), strict=True) if markers else ():
            code = str(sample[0]).strip() if isinstance(sample[0], str) else f"{sample[0]:.12g}"
            if class_names(events, [code]):
                if epocher and eeg.inlet:
                    epocher.mark(float(stamp), code)
                else:
                    yield Cut(float(stamp), code, None)
            elif code not in ignored and len(ignored) < _MOST_NAMED:
                ignored.add(code)
                say(f"The marker {code!r} starts no trial, since the events are {listed(events or ())}.")
        samples, stamps = eeg.pull()
        if eeg.flowing and time.monotonic() - eeg.heard > _SILENT_SECONDS:  # a pulled cable closes no connection
            eeg.drop()
        if epocher and len(stamps):
            yield from epocher.push(samples[:, order].T, stamps)
        elif epocher and not eeg.inlet:
            yield from epocher.broken()
        else:
            time.sleep(_POLL_SECONDS)


def decode_live(
    decoder: Decoder, settings: Live, say: Callable[[str], None]
) -> Iterator[tuple[float, str, np.ndarray, bool]]:
    """Publishes each trial's probabilities, and gives them with its time, its code and whether it was flagged."""
    check_live(decoder._input)
    if importlib.util.find_spec("mne_lsl") is None:
        raise InputError("live decoding needs mne-lsl; install jaxalign with the extra live.")
    from mne_lsl import lsl

    for note in decoder._input.timing_notes() if settings.markers else ():
        say(note)
    step = decoder.stream(settings.half_life)
    description = lsl.StreamInfo(settings.name, "Probabilities", len(decoder.classes), 0.0, "float32", settings.name)
    description.set_channel_names([str(name) for name in decoder.classes])
    outlet = lsl.StreamOutlet(description)
    for stamp, code, trial in _cuts(lsl, decoder, settings, say):
        if trial is None:
            say(f"Dropped the trial at {stamp:.3f} s, since the EEG has a gap there.")
            continue
        probabilities, flagged = step(trial)
        outlet.push_sample(np.array(probabilities), stamp)
        yield stamp, code, probabilities, flagged
