"""The one value that every source of data becomes."""

import hashlib
import html
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalign.config.options import named, names, names_and_ranges
from jaxalign.config.selection import CLASSIFICATION, REGRESSION, Names, statement, task_name
from jaxalign.data import checks, history, labels
from jaxalign.data.naming import find_channels, find_labels, natural_order
from jaxalign.errors import InputError
from jaxalign.runtime.large_arrays import signals_empty

if TYPE_CHECKING:
    import mne

_MORE_CHANNELS_THAN_SAMPLES = "X has more channels than samples; check that its axes are (trials, channels, times)."


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trials:
    """Labelled EEG trials of one or more subjects, checked once, when the value is made.

    An index, a slice, a list of indices or a mask gives `Trials` again, with a copy of those signals.

    Args:
        X: Signals, (trials, channels, times), with the rows of each session in recording order. A C-contiguous
            float32 array is kept without a copy, and anything else is converted. It is never modified.
        y: The label of each trial: a class, as a whole number or text, or a number to predict.
        subject: Who each trial is from. Like `session` and `run`, it is kept as text, and one value stands for all.
        session: The session of each trial (default: "0").
        run: The run of each trial within its session (default: "0").
        sfreq: Samples per second, if known.
        ch_names: A name per channel, if known.
        name: What the dataset is called in results.
        task: `"classification"` or `"regression"`. By default, labels with fractions make a regression.
        block: For windows cut from longer blocks, a whole number per trial. It is equal for the windows of one
            block, which a study keeps on one side of every split, and differs between all blocks.
        prepared: What you did to the signals, in your own words, such as `"filtered from 8 to 32 Hz"`. It stands in the
            methods paragraph of a study, and changes no result.
        preprocessing: What was applied to the recordings, in values that JSON can hold.
        notes: What the user should know about how the trials were loaded.

    Raises:
        InputError: If the signals are not finite, or the other arguments do not fit them.

    Examples:
        >>> import numpy as np
        >>> from jaxalign import Trials
        >>> trials = Trials(np.zeros((4, 3, 128)), y=[1, 2, 1, 2], subject=[10, 10, 2, 2])
        >>> trials.subjects
        ('2', '10')
        >>> len(trials), len(trials[trials.y == 1]), trials.select(subjects=2).X.shape
        (4, 2, (2, 3, 128))
    """

    X: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    sfreq: float | None
    ch_names: tuple[str, ...] | None
    name: str
    task: str = field(kw_only=True)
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
        task: str | None = None,
        block: Any = None,
        prepared: str | None = None,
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
        y = checks.targets(y, len(X))
        if task is None:
            task = REGRESSION if y.dtype.kind == "f" else CLASSIFICATION
        task = named("task", task_name, task)
        y = labels.for_task(y, task, subject)
        checks.check_counts(y, subject)
        if ch_names is None and X.shape[1] > X.shape[2]:
            notes = (*notes, _MORE_CHANNELS_THAN_SAMPLES)
        preprocessing = dict(preprocessing or {})
        if prepared is not None:
            steps = history.history_of(preprocessing)
            text = named("prepared", statement, prepared)
            preprocessing[history.HISTORY] = history.with_statement(steps, text, len(steps))
        vars(self).update(
            y=y,
            task=task,
            subject=subject,
            session=checks.group_names("session", "0" if session is None else session, len(X)),
            run=checks.group_names("run", "0" if run is None else run, len(X)),
            sfreq=checks.sampling_rate(sfreq),
            ch_names=ch_names,
            name=str(name),
            block=checks.block_numbers(block, len(X)),
            preprocessing=preprocessing,
            notes=tuple(dict.fromkeys(notes)),
            X=_finite_float32(X, subject, ch_names),
        )

    @cached_property
    def classes(self) -> np.ndarray:
        """The distinct labels, sorted. A regression has none."""
        return np.array([], str) if self.task == REGRESSION else np.unique(self.y)

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        """The distinct subjects, with 2 before 10."""
        return natural_order(np.unique(self.subject))

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, index: Any) -> "Trials":
        if isinstance(index, str | tuple):
            raise InputError(f"got the index {index!r}, expected rows; use select to choose by name, or index X.")
        return self._part(np.atleast_1d(np.arange(len(self))[index]), np.arange(self.X.shape[1]))

    def __array__(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """NumPy would take the rows for nested sequences. As one array, the subjects would be aligned together."""
        raise InputError("got Trials, expected an array; pass trials.X, and trials.subject as its groups.")

    def _part(self, rows: np.ndarray, channels: np.ndarray) -> "Trials":
        if not len(rows):
            raise InputError("no trial is left; choose others. Subjects, sessions and runs are text, such as '1'.")
        ch_names = None if self.ch_names is None else [self.ch_names[channel] for channel in channels]
        applied = history.without_history(self.preprocessing)
        if len(channels) < self.X.shape[1] and applied.get("average_reference"):
            # No decoder could repeat an average over channels that are gone.
            applied = {"earlier": applied} | {key: applied[key] for key in applied.keys() & {"aligned"}}
        if self.preprocessing:
            gone = set(self.subjects) - set(self.subject[rows].tolist())
            applied[history.HISTORY] = history.without_subjects(history.history_of(self.preprocessing), gone)
        chosen = {"classes": np.unique(self.y[rows]).tolist(), "channels": ch_names}
        return Trials(
            _copy_of(self.X, rows, channels),
            y=self.y[rows],
            subject=self.subject[rows],
            session=self.session[rows],
            run=self.run[rows],
            sfreq=self.sfreq,
            ch_names=ch_names,
            name=self.name,
            task=self.task,
            block=None if self.block is None else self.block[rows],
            preprocessing=applied | {key: value for key, value in chosen.items() if key in applied},
            notes=self.notes,
        )

    def select(
        self,
        *,
        subjects: Names | None = None,
        sessions: Names | None = None,
        runs: Names | None = None,
        classes: Names | None = None,
        channels: Names | None = None,
    ) -> "Trials":
        """A copy of some of the trials and channels, chosen by their names. The trials keep their order.

        Args:
            subjects: One name, a list, or text such as `"1-8,12"` (default: all).
            sessions: Likewise.
            runs: Likewise.
            classes: One label or a list of them.
            channels: Their names, in the order wanted.

        Returns:
            The trials that meet all the conditions.

        Raises:
            InputError: For an unknown name, or if no trial is left.
        """
        keep, places = np.ones(len(self), bool), list(range(self.X.shape[1]))
        wanted = {"subject": subjects, "session": sessions, "run": runs, "class": classes}
        for kind, column in zip(wanted, (self.subject, self.session, self.run, self.y.astype(str)), strict=True):
            if wanted[kind] is not None:
                parse = names if kind == "class" else names_and_ranges
                keep &= np.isin(column, find_labels(kind, named(kind, parse, wanted[kind]), natural_order(column)))
        if channels is not None:
            if self.ch_names is None:
                raise InputError("these trials have no channel names; give them ch_names.")
            places = find_channels(named("channels", names, channels), self.ch_names)
        return self._part(np.flatnonzero(keep), np.array(places))

    def to_epochs(self) -> "mne.EpochsArray":
        """The trials as MNE's epochs, for its plots and analyses. `load` reads them back.

        Returns:
            Epochs in volts, for which the values of `X` are taken as microvolts. Their `metadata` has each trial's
            subject, session and run. Channels of the 10-05 system have their positions.

        Raises:
            InputError: If the trials lack `sfreq` or `ch_names`.
        """
        from jaxalign.data.to_mne import to_epochs

        return to_epochs(self)

    def _columns(self) -> list[list[Any]]:
        return [one.tolist() for one in (self.y, self.subject, self.session, self.run, self.block) if one is not None]

    def fingerprint(self) -> str:
        """A digest by which a study knows its data again.

        Returns:
            SHA-256 of the signals and all that describes them, but not of the name, preprocessing or notes.
        """
        digest = hashlib.sha256(json.dumps([self.X.shape, self.ch_names, self.sfreq, *self._columns()]).encode())
        digest.update(self.X.data)
        return digest.hexdigest()

    def events_fingerprint(self) -> str:
        """A digest that stays the same when these events are filtered or cut in another way.

        Returns:
            SHA-256 of each trial's class, subject, session, run and block.
        """
        return hashlib.sha256(json.dumps(self._columns()).encode()).hexdigest()

    def _repr_html_(self) -> str:
        import pandas as pd

        columns = np.full(len(self), "all") if self.task == REGRESSION else self.y
        counts = pd.crosstab([self.subject, self.session], columns, rownames=["subject", "session"], colnames=["class"])
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self.described().splitlines())
        return lines + counts.loc[list(self.subjects)].to_html(max_rows=24)

    def described(self, *notes: str) -> str:
        """The trials in words.

        Args:
            *notes: Further notes to list.

        Returns:
            A line for the trials, and one for each note.
        """
        return "\n".join([repr(self)[len("<Trials ") : -1], *(f"note: {note}" for note in (*self.notes, *notes))])

    def __repr__(self) -> str:
        trials, channels, times = self.X.shape
        rate = f" at {self.sfreq:g} Hz" if self.sfreq else ""
        about_labels = f"classes {self.classes.tolist()}"
        if self.task == REGRESSION:
            about_labels = f"labels from {self.y.min():g} to {self.y.max():g}"
        return (
            f"<Trials {self.name!r}: {trials} trials of {channels} channels x {times} samples{rate}, "
            f"{len(self.subjects)} subjects, {about_labels}>"
        )


def _copy_of(X: np.ndarray, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
    out = signals_empty((len(rows), len(channels), X.shape[2]))
    step = checks.trials_per_block(X.shape)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        out[part] = X[np.ix_(rows[part], channels)]
    return out


def _finite_float32(X: np.ndarray, subject: np.ndarray, ch_names: tuple[str, ...] | None) -> np.ndarray:
    out = X if X.dtype == np.float32 and X.flags.c_contiguous else signals_empty(X.shape)
    rows, step = np.arange(len(X)), checks.trials_per_block(X.shape)
    for start in range(0, len(X), step):
        part = slice(start, start + step)
        checks.store_finite(X[part], None if out is X else out[part], rows[part], subject, ch_names)
    return out
