"""Trials that are already cut, read a block at a time, and the selection applied to them on the way."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from jaxalign.config.selection import REGRESSION, Selection
from jaxalign.data import checks, history
from jaxalign.data.mapping import Mapper, cap_in
from jaxalign.data.naming import find_channels, find_labels, listed, natural_order
from jaxalign.data.processing import Processing
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.large_arrays import signals_empty


@dataclass(frozen=True, kw_only=True)
class Stream:
    """Like `Trials`, with the signals still to come: `blocks` yields consecutive trials, once."""

    blocks: Iterable[np.ndarray]
    shape: tuple[int, ...]
    y: np.ndarray
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    sfreq: float | None
    ch_names: tuple[str, ...] | None
    name: str
    block: np.ndarray | None = None  # as in `Trials`; it has nothing to do with `blocks`
    preprocessing: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, trials: Trials) -> Self:
        step = checks.trials_per_block(trials.X.shape)
        return cls(
            blocks=(trials.X[start : start + step] for start in range(0, len(trials.X), step)),
            shape=trials.X.shape,
            y=trials.y,
            subject=trials.subject,
            session=trials.session,
            run=trials.run,
            sfreq=trials.sfreq,
            ch_names=trials.ch_names,
            name=trials.name,
            block=trials.block,
            preprocessing=trials.preprocessing,
            notes=trials.notes,
        )


def collect(stream: Stream, selection: Selection) -> Trials:
    """The selected trials, in their order, in a new array."""
    checks.check_counts(stream.y, stream.subject)
    mapper = _mapper(stream, selection)
    keep, notes = _rows(stream, selection)
    channels = _channels(stream, selection)
    ch_names = tuple(stream.ch_names[i] for i in channels) if stream.ch_names else None
    processing = Processing.plan(selection, stream.sfreq, stream.shape[2])
    notes += processing.filtering.notes_after(stream.preprocessing.get("band"))

    X = signals_empty((int(keep.sum()), len(channels), processing.samples))
    read = filled = 0
    for block in stream.blocks:
        chosen = np.flatnonzero(keep[read : read + len(block)])
        if len(chosen):
            signals = processing.apply(block[chosen[:, None], channels])
            checks.store_finite(signals, X[filled : filled + len(chosen)], read + chosen, stream.subject, ch_names)
        read, filled = read + len(block), filled + len(chosen)

    applied: dict[str, Any] = {"classes": np.unique(stream.y[keep]).tolist()}
    applied["channels"] = list(ch_names) if ch_names else None
    if ch_names:
        recorded = cap_in(stream.preprocessing, ch_names)
        if mapper.cap:
            try:
                X = mapper.mapped(X, recorded, stream.subject[keep])
            except InputError as error:
                raise InputError(f"{stream.name}: {error}") from None
            ch_names = mapper.cap.names
        elif "aligned" not in stream.preprocessing:
            mapper.repair([(X, recorded, stream.subject[keep])])
        applied |= mapper.record(recorded, stream.preprocessing)
    earlier = history.without_history(stream.preprocessing)
    changes_channels = selection.channels or selection.cap
    if earlier and (
        processing.filtering or processing.window or (earlier.get("average_reference") and changes_channels)
    ):
        earlier = {"earlier": earlier}  # two rounds of preprocessing, which no single one could repeat
    if selection.paradigm:
        applied["paradigm"] = selection.paradigm
        notes += [] if selection.band else ["The trials are cut already, so paradigm only names their task."]
    if "aligned" in stream.preprocessing:
        applied["aligned"] = stream.preprocessing["aligned"]
    gone = set(stream.subject.tolist()) - set(stream.subject[keep].tolist())
    steps = history.without_subjects(history.history_of(stream.preprocessing), gone)
    applied[history.HISTORY] = processing.added_to(steps) + mapper.steps()
    return Trials(
        X,
        y=stream.y[keep],
        subject=stream.subject[keep],
        session=stream.session[keep],
        run=stream.run[keep],
        sfreq=processing.rate or stream.sfreq,
        ch_names=ch_names,
        name=stream.name,
        task=REGRESSION if stream.y.dtype.kind == "f" else None,
        block=None if stream.block is None else stream.block[keep],
        preprocessing={"band": None, "window": None} | earlier | applied | processing.record(),
        notes=(*stream.notes, *notes, *processing.notes(), *mapper.notes()),
    )


def _mapper(stream: Stream, selection: Selection) -> Mapper:
    if selection.cap and stream.ch_names is None:
        raise InputError(f"cap needs channel names, and {stream.name!r} has none; add ch_names to the data.")
    if selection.cap and "aligned" in stream.preprocessing:
        raise InputError(
            f"{stream.name!r} is aligned, so its channels are no places on the scalp; set cap when you export it."
        )
    return Mapper(selection)


def _rows(stream: Stream, selection: Selection) -> tuple[np.ndarray, list[str]]:
    subjects = natural_order(np.unique(stream.subject))
    if selection.subjects:
        subjects = find_labels("subject", selection.subjects, subjects)
    keep = np.isin(stream.subject, subjects)
    if not selection.classes:
        return keep, []

    y = stream.y.astype(str)
    keep &= np.isin(y, find_labels("class", selection.classes, natural_order(np.unique(y[keep]))))
    emptied = natural_order(set(subjects) - set(stream.subject[keep]))
    if emptied and selection.subjects:
        raise InputError(f"subject {listed(emptied)} has no trial of these classes; change subjects or classes.")
    return keep, [f"Left out subject {listed(emptied)}: no trial of the chosen classes."] if emptied else []


def _channels(stream: Stream, selection: Selection) -> list[int]:
    if not selection.channels:
        return list(range(stream.shape[1]))
    if stream.ch_names is None:
        raise InputError(f"channels needs channel names, and {stream.name!r} has none; add ch_names to the data.")
    return find_channels(selection.channels, stream.ch_names)
