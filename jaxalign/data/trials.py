"""The one value that every source of data becomes."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxalign.data import checks
from jaxalign.data.naming import natural_order
from jaxalign.errors import InputError
from jaxalign.runtime.resources import shareable_empty

_MORE_CHANNELS_THAN_SAMPLES = "X has more channels than samples; check that its axes are (trials, channels, times)."


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trials:
    """Labelled EEG trials of one or more subjects, checked once, when the value is made.

    Args:
        X: Signals, (trials, channels, times), with the rows of each session in recording order. A C-contiguous
            float32 array is kept without a copy, and anything else is converted. It is never modified.
        y: The class of each trial, as whole numbers or text.
        subject: Who each trial is from. Like `session` and `run`, it is kept as text, and one value stands for all.
        session: The session of each trial (default: "0").
        run: The run of each trial within its session (default: "0").
        sfreq: Samples per second, if known.
        ch_names: A name per channel, if known.
        name: What the dataset is called in results.
        block: For windows cut from longer blocks, a whole number per trial. It is equal for the windows of one
            block, which a study keeps on one side of every split, and differs between all blocks.
        preprocessing: What was applied to the recordings, in values that JSON can hold.
        notes: What the user should know about how the trials were loaded.

    Example:
        >>> trials = Trials(np.zeros((4, 3, 128)), y=[1, 2, 1, 2], subject=[10, 10, 2, 2])
        >>> trials.subjects
        ('2', '10')
    """

    X: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    sfreq: float | None
    ch_names: tuple[str, ...] | None
    name: str
    block: np.ndarray | None = field(kw_only=True)
    preprocessing: dict[str, Any] = field(kw_only=True)
    notes: tuple[str, ...] = field(kw_only=True)

    def __init__(
        self,
        X: Any,
        y: Any,
        subject: Any,
        session: Any = None,
        run: Any = None,
        sfreq: float | None = None,
        ch_names: Any = None,
        name: str = "trials",
        *,
        block: Any = None,
        preprocessing: dict[str, Any] | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        for part, values in (("X", X), ("y", y)):
            if np.ma.is_masked(values):
                raise InputError(f"{part} has masked values, which would be read as data; fill or drop those trials.")
        try:
            X = np.asarray(X)
        except ValueError:
            raise InputError("the trials in X differ in shape; give them the same channels and length.") from None
        ch_names = checks.channel_names(ch_names)
        checks.check_layout(X.shape, X.dtype, ch_names)
        subject = checks.group_names("subject", subject, len(X))
        if ch_names is None and X.shape[1] > X.shape[2]:
            notes = (*notes, _MORE_CHANNELS_THAN_SAMPLES)
        vars(self).update(
            y=checks.labels("y", y, len(X)),
            subject=subject,
            session=checks.group_names("session", "0" if session is None else session, len(X)),
            run=checks.group_names("run", "0" if run is None else run, len(X)),
            sfreq=checks.sampling_rate(sfreq),
            ch_names=ch_names,
            name=str(name),
            block=checks.block_numbers(block, len(X)),
            preprocessing=dict(preprocessing or {}),
            notes=tuple(dict.fromkeys(notes)),
            X=_finite_float32(X, subject, ch_names),
        )

    @cached_property
    def classes(self) -> np.ndarray:
        """The distinct labels, sorted."""
        return np.unique(self.y)

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        """The distinct subjects, with 2 before 10."""
        return natural_order(np.unique(self.subject))

    def fingerprint(self) -> str:
        """SHA-256 of the signals and all that describes them, but not of the name, preprocessing or notes."""
        columns = [column.tolist() for column in (self.y, self.subject, self.session, self.run)]
        if self.block is not None:
            columns.append(self.block.tolist())
        digest = hashlib.sha256(json.dumps([self.X.shape, self.ch_names, self.sfreq, *columns]).encode())
        digest.update(self.X.data)
        return digest.hexdigest()

    def described(self, *notes: str) -> str:
        """A line for the trials, and one for each of their notes and of these."""
        return "\n".join([repr(self)[len("<Trials ") : -1], *(f"note: {note}" for note in (*self.notes, *notes))])

    def __repr__(self) -> str:
        trials, channels, times = self.X.shape
        rate = f" at {self.sfreq:g} Hz" if self.sfreq else ""
        return (
            f"<Trials {self.name!r}: {trials} trials of {channels} channels x {times} samples{rate}, "
            f"{len(self.subjects)} subjects, classes {self.classes.tolist()}>"
        )


def _finite_float32(X: np.ndarray, subject: np.ndarray, ch_names: tuple[str, ...] | None) -> np.ndarray:
    out = X if X.dtype == np.float32 and X.flags.c_contiguous else shareable_empty(X.shape)
    rows, step = np.arange(len(X)), checks.trials_per_block(X.shape)
    for start in range(0, len(X), step):
        part = slice(start, start + step)
        checks.store_finite(X[part], None if out is X else out[part], rows[part], subject, ch_names)
    return out
