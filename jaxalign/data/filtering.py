"""The one filter of all sources: a Butterworth band and a notch, run both ways as in MOABB, or forwards only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.history import preprocessing_rounds
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError

_NOTCH_QUALITY = 30
_STOPPED_GAIN = 0.1
_UNFILTERED_SHARE = 0.1  # of the power; after the filter, even steep drifts leave less where its gain is so low

LOOKS_AHEAD = "looks_ahead"
"""The entry of `Trials.preprocessing` that is true if later samples reached the trials in a way that no other shows."""


def looks_ahead(trials: Trials) -> bool:
    """Whether the trials are known to depend on samples that were recorded after their end.

    That is so if a filter ran backwards before they were cut. Trials are resampled after they are cut.
    """
    for record in preprocessing_rounds(trials.preprocessing):
        runs_backwards = (record.get("band") or record.get("notch")) and not record.get("causal")
        if record.get(LOOKS_AHEAD) or (runs_backwards and record.get("continuous")):
            return True
    return False


@dataclass(frozen=True)
class Filter:
    """A band of one number is a high-pass. The fields are named as in `Selection`."""

    band: tuple[float, ...] | None = None
    filter_order: int = 4
    notch: float | None = None
    causal: bool = False

    TRANSIENTS: ClassVar = "Each trial was filtered on its own, so its two ends carry filter transients."

    @classmethod
    def of(cls, selection: Selection, usual_band: Any = None) -> Self:
        band = selection.band or (tuple(usual_band) if usual_band else None)
        if band and selection.rate and band[-1] > selection.rate / 2:
            raise InputError(
                f"rate {selection.rate:g} Hz cannot hold the band {','.join(f'{edge:g}' for edge in band)}; "
                f"choose a rate of at least {2 * band[-1]:g} Hz, or a lower band."
            )
        return cls(band, selection.filter_order, selection.notch, selection.causal)

    def __bool__(self) -> bool:
        return bool(self.band or self.notch)

    @property
    def runs_backwards(self) -> bool:
        return bool(self) and not self.causal

    def record(self) -> dict[str, Any]:
        """As entries of `Trials.preprocessing`."""
        return vars(self) | {"band": self.band and list(self.band)}

    def check(self, sfreq: float) -> None:
        for name, top in (("band", self.band and self.band[-1]), ("notch", self.notch)):
            if top and top >= sfreq / 2:
                raise InputError(
                    f"{name} reaches {top:g} Hz, but signals at {sfreq:g} Hz hold nothing from {sfreq / 2:g} Hz up; "
                    f"choose a lower {name}."
                )

    def notes_after(self, earlier: Sequence[float] | None) -> list[str]:
        """For trials that were filtered to the `earlier` band. It raises if they hold nothing of this one."""
        if not self.band or not earlier:
            return []
        (low, high, *_), (earlier_low, earlier_high, *_) = (*self.band, np.inf), (*earlier, np.inf)
        had, wanted = ("-".join(f"{edge:g}" for edge in band) for band in (earlier, self.band))
        if low >= earlier_high or high <= earlier_low:
            raise InputError(
                f"the trials were filtered to {had} Hz, and hold nothing of the band {wanted}; "
                "start from the recordings, or from trials with a wider band."
            )
        if low <= earlier_low or earlier_high <= high < np.inf:
            return [f"The trials were filtered to {had} Hz already, and are filtered again, to {wanted} Hz."]
        return []

    def sections(self, sfreq: float) -> np.ndarray:
        from scipy import signal

        self.check(sfreq)
        parts = [signal.tf2sos(*signal.iirnotch(self.notch, _NOTCH_QUALITY, sfreq))] if self.notch else []
        if self.band:
            edges, kind = (self.band, "bandpass") if len(self.band) == 2 else (self.band[0], "highpass")
            parts.append(signal.butter(self.filter_order, np.divide(edges, sfreq / 2), kind, output="sos"))
        return np.concatenate(parts)

    def response(self, frequencies: np.ndarray, sfreq: float) -> np.ndarray:
        from scipy import signal

        once = signal.sosfreqz(self.sections(sfreq), frequencies, fs=sfreq)[1]
        return once if self.causal else np.abs(once) ** 2

    def backwards(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        """The second pass for trials that had the first, each from its own last sample. It undoes the delay."""
        from scipy import signal

        highest = max([*(self.band or ()), self.notch or 0])
        factor = 1 if highest < sfreq / 2 else math.ceil(4 * highest / sfreq)  # the first pass had a higher rate
        finer = signal.resample_poly(x, factor, 1, axis=-1)
        return signal.sosfilt(self.sections(factor * sfreq), finer[..., ::-1])[..., ::-1][..., ::factor]

    def is_missing_from(self, x: np.ndarray, sfreq: float) -> bool:
        """Whether trials have so much power far outside the band that they cannot have had this filter."""
        from scipy import ndimage, signal

        if not self.band or self.band[-1] >= sfreq / 2:
            return False
        frequencies, power = signal.periodogram(x[:: max(len(x) // 32, 1)].astype(float), sfreq, "hann")
        passes = np.abs(replace(self, causal=True).response(frequencies, sfreq)) > _STOPPED_GAIN
        stopped = ~ndimage.binary_dilation(passes, iterations=2)  # a short trial blurs its spectrum
        shares = power[..., stopped].sum(-1) / np.maximum(power.sum(-1), np.finfo(float).tiny)
        return bool(np.median(shares) > _UNFILTERED_SHARE)

    def _for_mne(self, sfreq: float) -> dict[str, Any]:
        """MNE takes the filter from `iir_params`, and only checks the edges."""
        edges = {"l_freq": sfreq / 4, "h_freq": None}
        return edges | {"method": "iir", "iir_params": {"sos": self.sections(sfreq)}, "verbose": "error"}

    def of_signals(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        from mne.filter import filter_data

        x = x.astype(float)
        return Forwards(self.sections(sfreq))(x) if self.causal else filter_data(x, sfreq, **self._for_mne(sfreq))

    def transform(self, raw: Any) -> Any:
        """A loaded `mne.io.Raw`, in place. The filter starts afresh at each `EDGE` annotation."""
        sfreq, notes = raw.info["sfreq"], raw.annotations
        if self and not self.causal:
            raw.filter(picks="data", **self._for_mne(sfreq))
        elif self:
            edges = np.array([text.lower().startswith("edge") for text in notes.description], bool)
            cuts = np.unique(np.round((notes.onset[edges] - raw.first_time) * sfreq).astype(int))

            def in_stretches(x: np.ndarray) -> np.ndarray:
                return np.concatenate([self.of_signals(part, sfreq) for part in np.split(x, cuts, -1) if part.size], -1)

            raw.apply_function(in_stretches, "data", channel_wise=False, verbose="error")
        return raw


class Forwards:
    """A causal filter over the last axis, a chunk a call. It starts as if the first sample had always been there."""

    def __init__(self, sections: np.ndarray) -> None:
        self._sections, self._state = sections, None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        from scipy import signal

        if self._state is None:
            self._state = np.moveaxis(signal.sosfilt_zi(self._sections) * x[..., :1, None], -2, 0)
        y, self._state = signal.sosfilt(self._sections, x, zi=self._state)
        return y
