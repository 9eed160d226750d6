"""Recordings and a selection to `Trials`, with a note of all that was assumed, reconciled or dropped."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data.files.cutting import cut
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.filtering import Filter
from jaxalign.data.joining import common_channels, commonest_rate, joined
from jaxalign.data.naming import dropped_notes, find_labels, listed, natural_order
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError, unknown
from jaxalign.runtime.resources import require_memory

# The bands are MOABB's.
_PARADIGMS = {
    "imagery": ((8.0, 32.0), (0.0, 3.0)),
    "p300": ((1.0, 24.0), (0.0, 0.8)),
    "ssvep": ((7.0, 45.0), (0.0, 3.0)),
}
_MOST_UNNAMED = 12


def _chosen(entries: list[Entry], selection: Selection) -> list[Entry]:
    for field, wanted in (("subject", selection.subjects), ("task", selection.tasks), ("run", selection.runs)):
        if wanted:
            kept = find_labels(field, wanted, natural_order(getattr(entry, field) for entry in entries))
            entries = [entry for entry in entries if getattr(entry, field) in kept]
    return entries


def _one_task(outlines: list[RecordingInfo]) -> None:
    runs: dict[str, list[str]] = {}
    for entry in (outline.entry for outline in outlines):
        runs.setdefault(entry.task, []).append(entry.run if entry.task else entry.name)
    if len(runs) > 1:
        found = "; ".join(
            (f"{task} in run " if task else "none named in ") + listed(natural_order(some), 3 + 5 * bool(task))
            for task, some in runs.items()
        )
        raise InputError(
            f"the recordings are of different tasks ({found}), so one code may stand for different classes. Set runs "
            "or tasks, or give each file its events in a manifest."
        )


def _classes(outlines: list[RecordingInfo], selection: Selection) -> tuple[tuple[str, ...], list[str]]:
    codes = Counter(code for outline in outlines for code in outline.codes)
    if not codes:
        raise InputError("the recordings hold no events; add annotations, a trigger channel or a marker column.")
    matched = {item for outline in outlines for item, _ in outline.names.values()}
    for item in (
        item for one in outlines for item in one.entry.events or selection.events or () if item not in matched
    ):
        error = unknown("event", item.rpartition("=")[0] or item, natural_order(codes))
        error.args = (f"{error} Write each as CODE=CLASS.",)
        raise error
    known = natural_order(name for outline in outlines for _, name in outline.names.values())
    classes = find_labels("class", selection.classes, known) if selection.classes else known
    unnamed = not (selection.events or selection.classes) and any(not o.entry.events and not o.span for o in outlines)
    if unnamed and len(classes) > _MOST_UNNAMED:
        raise InputError(
            f"the recordings have {len(classes)} event codes ({listed(classes, 24)}); set events, as in 1=left,2=right."
        )
    unused = Counter(c for o in outlines for c in o.codes if c not in o.names or o.names[c][1] not in classes)
    notes = [f"Every event code is a class ({listed(classes)}). Set events to choose and name them."] * unnamed
    counts = [f"{code} ({count})" for code, count in unused.most_common()]
    return classes, notes + [f"Events that are not trials: {listed(counts)}."] * bool(unused)


def _preprocessing(
    outlines: list[RecordingInfo], selection: Selection, classes: tuple[str, ...]
) -> tuple[Filter, tuple[float, float], list[str]]:
    """Ready epochs are left as they are, and continuous recordings get their paradigm's defaults."""
    spans = [outline.span for outline in outlines if outline.span]
    if spans and len(spans) < len(outlines):
        kinds = [next(o.entry.name for o in outlines if bool(o.span) == ready) for ready in (True, False)]
        raise InputError(
            "{} holds epochs and {} is continuous; keep one kind, or list one in a manifest.".format(*kinds)
        )
    if spans:
        window = selection.window or (max(start for start, _ in spans), min(end for _, end in spans))
        notes = [f"The epochs span different times, and were cut to {window[0]:g} to {window[1]:g} s."] * (
            len(set(spans)) > 1 and not selection.window
        )
        filtering = Filter.of(selection, _PARADIGMS[selection.paradigm][0] if selection.paradigm else None)
        return filtering, window, notes + [Filter.TRANSIENTS] * bool(filtering)
    band, window = _PARADIGMS[selection.paradigm or "imagery"]
    filtering, window, notes = Filter.of(selection, band), selection.window or window, []
    if not selection.paradigm and not (selection.band and selection.window):
        gaps = np.concatenate([np.diff(outline.trials(classes)[0]) / outline.sfreq for outline in outlines])
        if len(gaps) and (gap := np.median(gaps)) < 1.5:
            raise InputError(
                f"the events are {gap:.2g} s apart, too close for motor imagery; set paradigm, as in "
                "p300, or band and window."
            )
        edges = "-".join(f"{edge:g}" for edge in filtering.band or ())
        notes.append(
            f"Taken for motor imagery: {edges} Hz, {window[0]:g} to {window[1]:g} s. Else set paradigm, band or window."
        )
    return filtering, window, notes


def _remarks(outlines: list[RecordingInfo], silent: list[str]) -> list[str]:
    lists = {
        "Left out, since they are not EEG": natural_order(name for outline in outlines for name in outline.not_eeg),
        "Kept, though marked as bad": [f"{name} in {one.entry.name}" for one in outlines for name in one.bad],
        "Left out, since they have no trial of these classes": silent,
    }
    return [f"{what}: {listed(names)}." for what, names in lists.items() if names]


def load_entries(entries: list[Entry], name: str, selection: Selection, notes: Sequence[str] = ()) -> Trials:
    outlines = [RecordingInfo.of(entry, selection) for entry in _chosen(entries, selection)]
    classes, about_events = _classes(outlines, selection)
    silent = [outline.entry.name for outline in outlines if not len(outline.trials(classes)[0])]
    outlines = [outline for outline in outlines if len(outline.trials(classes)[0])]
    if not selection.tasks:
        _one_task(outlines)
    filtering, window, about_cutting = _preprocessing(outlines, selection, classes)
    ch_names, about_channels = common_channels({outline.entry.name: outline.channels for outline in outlines}, 0.5)
    seconds = sum(len(outline.trials(classes)[0]) * outline.sfreq for outline in outlines) * (window[1] - window[0])
    require_memory(4 * len(ch_names) * seconds)
    rate = selection.rate or commonest_rate([outline.sfreq for outline in outlines])

    pieces, dropped = [], dict[str, Counter[str]]()
    for outline in outlines:
        piece, counts = cut(outline, ch_names, classes, filtering, window)
        dropped.setdefault(outline.entry.subject, Counter()).update(counts)
        pieces += [piece] if piece else []
    if not pieces:
        raise InputError(f"no trial is left: {' '.join(dropped_notes(dropped))} Choose a shorter window.")
    notes = [
        *notes,
        *about_events,
        *about_cutting,
        *about_channels,
        *_remarks(outlines, silent),
        *dropped_notes(dropped),
    ]
    record = filtering.record() | {"window": list(window), "continuous": outlines[0].span is None}
    record |= {"task": outlines[0].entry.task} if len({outline.entry.task for outline in outlines}) == 1 else {}
    return joined(pieces, ch_names, rate, name, record | {"events": selection.events and list(selection.events)}, notes)
