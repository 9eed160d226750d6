"""A decoder on Lab Streaming Layer: EEG and markers in, probabilities out. It outlasts streams that drop."""

import importlib.util
import platform
import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jaxalign.config.live import Live
from jaxalign.data.caps import Cap
from jaxalign.data.files.events import class_names
from jaxalign.data.mapping import ChannelMap
from jaxalign.data.naming import listed
from jaxalign.decoding.decoder import STANDARDISED, Decoder
from jaxalign.decoding.epocher import Cut, OnlineEpocher, check_live
from jaxalign.decoding.inlets import EegInlet, MarkerInlet
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.decoding.levels import amplitudes
from jaxalign.decoding.live_markers import MarkerReader
from jaxalign.decoding.screening import accepted_doubts
from jaxalign.errors import InputError

_POLL_SECONDS = 0.002
_MOST_NAMED = 12
_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}

Say = Callable[[str], None]


def _channels(description: Any, input_spec: InputSpec) -> tuple[list[int], ChannelMap]:
    names = description.get_channel_names()
    if description.dtype == "string" or len(names or ()) != description.n_channels:
        raise InputError(f"the stream {description.name!r} lacks numbers or channel names; set them where it is sent.")
    try:
        return input_spec.channel_map(Cap(tuple(name or "" for name in names)))
    except InputError as error:
        raise InputError(f"the stream {description.name!r} does not fit: {error}") from None


def _microvolts_in(unit: str | None) -> float | None:
    text = (unit or "").strip().casefold()
    if re.fullmatch(r"0|-[369]", text):  # mne-lsl states the power of ten of a volt
        return 10.0 ** (6 + int(text))
    match = re.fullmatch(r"(\w*?)[ -]?(v|volts?)", text)
    return _MICROVOLTS.get(match[1]) if match else None


def _stated_gains(description: Any, order: list[int]) -> np.ndarray | None:
    """What makes microvolts of each of these channels, if the stream states all their units."""
    units = description.get_channel_units() or ()
    if len(units) != description.n_channels:
        return None
    gains = [_microvolts_in(units[place]) for place in order]
    return None if None in gains else np.array(gains)


def _epocher(
    description: Any, order: list[int], channel_map: ChannelMap, input_spec: InputSpec, settings: Live
) -> OnlineEpocher:
    sfreq = settings.recorded_rate or description.sfreq
    if sfreq <= 0:
        raise InputError(f"the stream {description.name!r} states no rate; set recorded_rate to the device's.")
    start, end = input_spec.steps["window"]
    every = None if settings.markers else settings.every or end - start
    gains = _stated_gains(description, order)
    return OnlineEpocher(
        input_spec, sfreq, every, channel_map=channel_map, gains=gains, checks_rate=settings.recorded_rate is None
    )


class _Cues:
    """The markers that start a trial."""

    def __init__(self, lsl: Any, settings: Live, events: Sequence[str] | None, say: Say) -> None:
        self.inlet = MarkerInlet(lsl, settings.markers, say)
        self._events = events
        self._say = say
        self._reader: MarkerReader | None = None
        self._ignored: set[str] = set()

    def pull(self) -> Iterator[tuple[float, str]]:
        if self.inlet.connection is None:
            description = self.inlet.connect()
            self._reader = None if description is None else MarkerReader(description, self._events)
        if self._reader is None:
            return
        for stamp, code in self._reader.events(*self.inlet.pull(self._reader.is_sparse_text)):
            if class_names(self._events, [code]):
                yield stamp, code
            elif code not in self._ignored and len(self._ignored) < _MOST_NAMED:
                self._ignored.add(code)
                self._say(f"The marker {code!r} starts no trial, since the events are {listed(self._events or ())}.")


def _cuts(
    lsl: Any, input_spec: InputSpec, settings: Live, say: Say, on_connecting: Callable[[ChannelMap], None]
) -> Iterator[Cut]:
    eeg = EegInlet(lsl, settings.eeg, say)
    cues = _Cues(lsl, settings, settings.events or input_spec.events, say) if settings.markers else None
    epocher: OnlineEpocher | None = None
    order: list[int] = []
    while True:
        if cues is not None:
            for stamp, code in cues.pull():
                if epocher is None:
                    yield Cut(stamp, code, None)
                else:
                    epocher.mark(stamp, code)
            if cues.inlet.connection is None:
                cues.inlet.check_timeout(settings.timeout)

        description = eeg.connect() if eeg.connection is None else None
        if description is not None:
            order, channel_map = _channels(description, input_spec)
            epocher = _epocher(description, order, channel_map, input_spec, settings)
            on_connecting(channel_map)
        samples, stamps = eeg.pull()
        if epocher is not None and len(stamps):
            yield from epocher.push(samples[:, order].T, stamps)
            continue
        if epocher is not None and eeg.connection is None:
            yield from epocher.broken()
            epocher = None
        eeg.check_timeout(settings.timeout)
        time.sleep(_POLL_SECONDS)


def _why_flagged(decoder: Decoder, trial: np.ndarray, accepted: Collection[str]) -> str:
    levels = decoder._screen.levels
    found = amplitudes(trial[None])
    if not found.any():
        return "all channels are flat; check the amplifier"
    dead = [name for name, is_dead in zip(decoder.ch_names or (), levels.dead(found)[0], strict=True) if is_dead]
    if dead and "dead-channel" not in accepted:
        return f"the channel {listed(dead)} is flat; mend its electrode, set interpolate, or set accept to dead-channel"
    level = float(levels.level(found)[0])
    if not levels.is_usual(level) and "level" not in accepted:
        side = "stronger" if level > 1 else "weaker"
        return f"the signals are far {side} than in training; if that lasts, check the gain, or set accept to level"
    return "the power is over 100 times above or below that of the earlier trials or the calibration"


def _outlet(lsl: Any, name: str, classes: tuple[Any, ...]) -> Any:
    source_id = f"{name} on {platform.node()}"  # so that no receiver recovers to another computer's decoder
    names = [str(one) for one in classes] or ["predicted"]
    description = lsl.StreamInfo(
        name, "Probabilities" if classes else "Prediction", len(names), 0.0, "float32", source_id
    )
    description.set_channel_names(names)
    return lsl.StreamOutlet(description)


def decode_live(decoder: Decoder, settings: Live, say: Say) -> Iterator[tuple[float, str, np.ndarray, bool]]:
    """Each trial's time, code and probabilities, and whether it was flagged. Under a `name`, it publishes them too."""
    check_live(decoder._input)
    decoder = decoder._interpolating(settings.interpolate)
    if importlib.util.find_spec("mne_lsl") is None:
        raise InputError("live decoding needs mne-lsl; install jaxalign with the extra live.")
    from mne_lsl import lsl

    for note in decoder._input.timing_notes() if settings.markers else ():
        say(note)
    accepted = accepted_doubts(settings.accept)
    in_use = decoder._for_recordings_without(decoder._input.interpolated)
    step = in_use._stream(settings.half_life, settings.calibration, settings.accept)

    def suit_the_cap(channel_map: ChannelMap) -> None:
        nonlocal in_use, step
        if channel_map.interpolated:
            say(f"Interpolating {listed(channel_map.interpolated)} from {len(channel_map.source.names)} channels.")
        suited = decoder._for_recordings_without([channel_map.interpolated])
        if suited is not in_use:
            say(STANDARDISED)
            in_use = suited
            step = in_use._stream(settings.half_life, settings.calibration, settings.accept)

    outlet = _outlet(lsl, settings.name, decoder.classes) if settings.name else None
    last_reason = None
    for cut in _cuts(lsl, decoder._input, settings, say, suit_the_cap):
        if cut.trial is None:
            say(f"Dropped the trial at {cut.time:.3f} s, since {cut.loss}.")
            continue
        probabilities, flagged = step(cut.trial)
        reason = _why_flagged(decoder, cut.trial, accepted) if flagged else None
        if flagged and reason != last_reason:
            say(f"From {cut.time:.3f} s on, trials are flagged while {reason}.")
        last_reason = reason
        if outlet is not None:
            outlet.push_sample(np.array(probabilities), cut.time)
        yield cut.time, cut.code, probabilities, flagged
