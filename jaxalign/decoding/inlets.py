"""Finding a stream of Lab Streaming Layer, and the same device again after a loss."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxalign.data.naming import listed
from jaxalign.errors import InputError

_SEARCH_SECONDS = 1.2
_CONNECT_SECONDS = 5.0
_SILENT_SECONDS = 5.0
_CHUNK = 1024  # samples
_MOST_STREAMS = 1024  # a search that waits for so many takes its whole time, and so finds them all
_EEG_TYPES = ("EEG", "eeg")  # LSL matches types letter by letter
_MARKER_TYPES = ("markers", "marker", "events", "triggers", "annotations", "stim")


def _is_same_device(first: Any, other: Any) -> bool:
    """LSL knows a device by its source id. Without one, only its computer tells it from others of its kind."""
    if (first.name, first.stype, first.source_id) != (other.name, other.stype, other.source_id):
        return False
    return bool(first.source_id) or first.hostname == other.hostname


class Inlet:
    """One stream, found by its name, its source id or else its type.

    Attributes:
        connection: The inlet of mne-lsl, or None while the stream is missing.
    """

    types: tuple[str, ...]  # that it prefers among streams of one name
    option: str  # that names it

    def __init__(self, lsl: Any, name: str | None, say: Callable[[str], None]) -> None:
        self._lsl = lsl
        self._name = name
        self._say = say
        self._device: Any = None
        self._last_sign = time.monotonic()
        self._is_flowing = False
        self._strangers: set[Any] = set()
        self.connection: Any = None
        say(f"Waiting for {self}.")

    def __str__(self) -> str:
        name = self._name if self._device is None else self._device.name
        return f"the stream {name!r}" if name else "a stream of the type EEG"

    def _resolve(self, **wanted: str) -> list[Any]:
        return list(self._lsl.resolve_streams(_SEARCH_SECONDS, minimum=_MOST_STREAMS, **wanted))

    def _first_candidates(self) -> list[Any]:
        if not self._name:
            return list({one.uid: one for stype in _EEG_TYPES for one in self._resolve(stype=stype)}.values())
        found = self._resolve(name=self._name) or self._resolve(source_id=self._name)
        return [one for one in found if str(one.stype).lower() in self.types] or found

    def _returned_candidates(self) -> list[Any]:
        found = [one for one in self._resolve(name=self._device.name) if one.stype == self._device.stype]
        for one in found:
            if not _is_same_device(self._device, one) and one.uid not in self._strangers:
                self._strangers.add(one.uid)
                self._say(f"Ignored {one.name!r} on {one.hostname}, which is another device; start anew to use it.")
        return [one for one in found if _is_same_device(self._device, one)]

    def connect(self) -> Any:
        """The stream's description, if it is there."""
        found = self._first_candidates() if self._device is None else self._returned_candidates()
        if len(found) > 1:
            names = [f"{one.name} on {one.hostname} with the source id {one.source_id!r}" for one in found]
            raise InputError(
                f"several streams could be {self} ({listed(names)}); set {self.option} to a name or a source id that "
                "only one has."
            )
        if not found:
            return None
        connection = self._lsl.StreamInlet(found[0], recover=False, processing_flags=["clocksync"])
        try:
            connection.open_stream(_CONNECT_SECONDS)
            connection.time_correction(_CONNECT_SECONDS)
            description = connection.get_sinfo(_CONNECT_SECONDS)
        except (RuntimeError, TimeoutError):
            return None
        if self._device is None:
            self._device = found[0]
            self._last_sign = time.monotonic()
        self.connection = connection
        self._say(f"Connected to {self}.")
        return description

    def _drop(self) -> None:
        self.connection = None
        self._is_flowing = False
        self._say(f"Lost {self}, and waiting for it to return.")

    def _pull(self, most: int = _CHUNK) -> tuple[Any, np.ndarray]:
        """The samples and their stamps, in buffers that the next call overwrites."""
        if self.connection is not None:
            try:
                return self.connection.pull_chunk(0.0, most)
            except (RuntimeError, TimeoutError):
                self._drop()
        return [], np.zeros(0)

    def check_timeout(self, timeout: float | None) -> None:
        if not timeout or time.monotonic() - self._last_sign <= timeout:
            return
        if self.connection is not None:
            raise InputError(f"{self} has sent nothing for {timeout:g} s; check the amplifier, or raise timeout.")
        others = listed(sorted(one.name for one in self._lsl.resolve_streams(_SEARCH_SECONDS)))
        raise InputError(f"{self} was not found within {timeout:g} s (there is: {others}); start it, or raise timeout.")


class EegInlet(Inlet):
    """It is missing from its last sample on, since an outlet stays visible when its amplifier stops."""

    types = ("eeg",)
    option = "eeg"

    def pull(self) -> tuple[Any, np.ndarray]:
        samples, stamps = self._pull()
        if len(stamps):
            self._last_sign = time.monotonic()
            self._is_flowing = True
        elif self._is_flowing and time.monotonic() - self._last_sign > _SILENT_SECONDS:
            self._drop()  # a pulled cable closes no connection
        return samples, stamps


class MarkerInlet(Inlet):
    """It may be quiet for any time, so it is missing only from its loss on."""

    types = _MARKER_TYPES
    option = "markers"

    def pull(self, one_by_one: bool) -> tuple[list[list[Any]], list[float]]:
        """mne-lsl loses a whole chunk to one text that is not UTF-8, so sparse texts are best pulled one by one."""
        rows: list[list[Any]] = []
        times: list[float] = []
        if self.connection is None:
            return rows, times
        for _ in range(_CHUNK if one_by_one else 1):
            try:
                samples, stamps = self._pull(1 if one_by_one else _CHUNK)
            except UnicodeDecodeError as error:
                self._say(f"Skipped the marker {bytes(error.object)!r}, which is not UTF-8.")
                continue
            if not len(stamps):
                break
            rows += [list(sample) for sample in samples]
            times += map(float, stamps)
        self._last_sign = time.monotonic()
        return rows, times
