"""Recordings and a selection to `Trials`, with a note of all that was assumed, reconciled or dropped."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from jaxalign.config.selection import FORMAT_OPTIONS, READING_OPTIONS, Selection
from jaxalign.data import exports, history, limits
from jaxalign.data.files.bad_channels import settle_bad_channels
from jaxalign.data.files.bare_codes import classes_among
from jaxalign.data.files.channels import oddly_named
from jaxalign.data.files.cutting import cut
from jaxalign.data.files.entry import Entry
from jaxalign.data.files.events import Event, Naming
from jaxalign.data.files.formats import reading
from jaxalign.data.files.label_columns import without_unlabelled
from jaxalign.data.files.onsets import Onsets, find_onsets
from jaxalign.data.files.reading_history import bad_channel_steps, reading_steps
from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.files.usual import BANDS, STAGE_SECONDS, usual_for
from jaxalign.data.filtering import LOOKS_AHEAD, Filter
from jaxalign.data.joining import common_channels, commonest_rate, joined
from jaxalign.data.mapping import Mapper
from jaxalign.data.naming import dropped_notes, find_labels, listed, natural_order
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError, SeveralTasksError, unknown
from jaxalign.runtime.large_arrays import Shelf

_MOST_UNNAMED = 12
_UNKNOWN_CLASS = "unknown"


def _chosen(entries: list[Entry], selection: Selection) -> list[Entry]:
    for field, wanted in (("subject", selection.subjects), ("task", selection.tasks), ("run", selection.runs)):
        if wanted:
            kept = find_labels(field, wanted, natural_order(getattr(entry, field) for entry in entries))
            entries = [entry for entry in entries if getattr(entry, field) in kept]
    return entries


def _one_task(infos: list[RecordingInfo]) -> None:
    runs: dict[str, list[str]] = {}
    for entry in (info.entry for info in infos):
        runs.setdefault(entry.task, []).append(entry.run if entry.task else entry.name)
    if len(runs) > 1:
        found = "; ".join(
            f"{task} in run {listed(natural_order(some))}"
            if task
            else f"none named in {listed(natural_order(some), 3)}"
            for task, some in runs.items()
        )
        error = SeveralTasksError(
            f"the recordings are of different tasks ({found}), so one code may stand for different classes. Set runs "
            "or tasks, or give each file its events in a manifest."
        )
        error.tasks = tuple(filter(None, runs))
        raise error


def _as_one_block(info: RecordingInfo) -> RecordingInfo:
    """For a recording without events, which a decoder can still be asked about."""
    return dataclasses.replace(
        info,
        events=[Event(0, _UNKNOWN_CLASS, info.length)],
        namings=[Naming(_UNKNOWN_CLASS, _UNKNOWN_CLASS)],
        is_labelled=True,
        notes=[*info.notes, f"Without events, the whole recording is one block of the class {_UNKNOWN_CLASS}"],
    )


def _check_events_found(infos: list[RecordingInfo], selection: Selection) -> None:
    codes = natural_order(event.code for info in infos for event in info.events)
    if not codes or not (selection.events or any(naming for info in infos for naming in info.namings)):
        raise InputError(
            "the recordings hold no events; set marker_column to the channel or column that has them, or give each "
            "file a label in a manifest, or set label to a column of participants.tsv."
        )
    matched = {naming.item for info in infos for naming in info.namings if naming}
    for info in infos:
        for item in info.entry.events or selection.events or ():
            if item not in matched:
                error = unknown("event", item.rpartition("=")[0] or item, codes)
                skips_steps = any("every_step" in note for note in info.notes)
                error.args = (
                    f"{error} Write each as CODE=CLASS, or set marker_column{' or every_step' * skips_steps}.",
                )
                raise error


def _classes(infos: list[RecordingInfo], selection: Selection) -> tuple[tuple[str, ...], list[str]]:
    known = natural_order(naming.name for info in infos for naming in info.namings if naming)
    classes = find_labels("class", selection.classes, known) if selection.classes else known
    notes = []
    has_bare_codes = any(not (info.entry.events or info.span or info.is_labelled) for info in infos)
    if has_bare_codes and not (selection.events or selection.classes or selection.label):
        if not selection.every_code and len(classes) <= 2 * _MOST_UNNAMED:
            classes = classes_among(infos, classes)
        if len(classes) > _MOST_UNNAMED:
            raise InputError(
                f"the recordings have {len(classes)} event codes ({listed(classes, 24)}); set events, as in "
                "1=left,2=right."
            )
        notes.append(f"The event codes are the classes ({listed(classes)}). Set events to choose and name them.")
    unused = Counter(
        event.code
        for info in infos
        for event, naming in zip(info.events, info.namings, strict=True)
        if (naming.name not in classes if naming else not event.optional)
    )
    if unused:
        notes.append(f"Events that are not trials: {listed([f'{code} ({n})' for code, n in unused.most_common()])}.")
    return classes, notes


def _epoch_preprocessing(
    infos: list[RecordingInfo], selection: Selection
) -> tuple[Filter, tuple[float, float], list[str]]:
    """Ready epochs are left as they are."""
    spans, notes = {info.span for info in infos if info.span}, []
    if continuous := [info.entry.name for info in infos if not info.span]:
        ready = next(info.entry.name for info in infos if info.span)
        raise InputError(
            f"{ready} holds epochs and {continuous[0]} is continuous; keep one kind, or list one in a manifest."
        )
    if selection.window_step:
        raise InputError("window_step applies to continuous recordings, and these are cut already; leave it out.")
    window = selection.window or (max(start for start, _ in spans), min(end for _, end in spans))
    if len(spans) > 1 and not selection.window:
        notes.append(f"The epochs span different times, and were cut to {window[0]:g} to {window[1]:g} s.")
    filtering = Filter.of(selection, BANDS[selection.paradigm] if selection.paradigm else None)
    if filtering:
        notes.append(Filter.TRANSIENTS)
        notes += [note for band in dict.fromkeys(info.band for info in infos) for note in filtering.notes_after(band)]
    return filtering, window, notes


def _with_stages_divided(selection: Selection, infos: list[RecordingInfo], classes: tuple[str, ...]) -> Selection:
    """A hypnogram has one event for a whole stretch of a stage, and each 30 s of it is a trial."""
    seconds = [event.length / info.sfreq for info in infos for event in info.trials(classes)[0]]
    if selection.window_step or max(seconds) < 1.5 * STAGE_SECONDS:
        return selection
    return dataclasses.replace(selection, window_step=STAGE_SECONDS)


def _window_step(info: RecordingInfo, window: tuple[float, float], selection: Selection) -> float | None:
    """A recording of one class is cut into windows that follow one another, unless the user gives a step."""
    if info.span is None and info.is_labelled:
        return selection.window_step or window[1] - window[0]
    return selection.window_step


def _remarks(infos: list[RecordingInfo], selection: Selection) -> list[str]:
    lists = {
        "Left out, since they are not EEG": natural_order(name for info in infos for name in info.not_eeg),
        "Taken for EEG, though their names do not show it (channels chooses)": natural_order(
            name for info in infos if not selection.channels for name in oddly_named(info.channels)
        ),
        "These options have no effect on recordings of this format": [
            name
            for name in FORMAT_OPTIONS
            if getattr(selection, name) is not None and not any(name in info.options for info in infos)
        ],
    }
    notes = [f"{what}: {listed(names)}." for what, names in lists.items() if names]
    return notes + [exports.alignment_note(info.alignment) for info in infos if info.alignment]


def _record(
    infos: list[RecordingInfo], filtering: Filter, window: tuple[float, float], selection: Selection
) -> dict[str, Any]:
    """The entries of `Trials.preprocessing` that let a decoder read and cut a new recording alike."""
    record = filtering.record() | {"window": list(window), "continuous": infos[0].span is None}
    if filtering.runs_backwards and any(info.span and info.span[1] > window[1] + 0.5 / info.sfreq for info in infos):
        record[LOOKS_AHEAD] = True
    if len({info.entry.task for info in infos}) == 1:
        record["task"] = infos[0].entry.task
    record["events"] = selection.events and list(selection.events)
    for info in infos:
        if step := _window_step(info, window, selection):
            record["window_step"] = step
        if info.alignment:
            record["aligned"] = info.alignment
    if selection.drop_rejected and any(event.rejected for info in infos for event in info.events):
        record["drop_rejected"] = True
    if selection.label and all(info.is_labelled and not info.span for info in infos):
        record["ignore_events"] = True
    if selection.bad_channels == "keep":
        record["bad_channels"] = "keep"
    for name in READING_OPTIONS:
        if value := getattr(selection, name):
            record[name] = list(value) if isinstance(value, tuple) else value
    return record


def _cut_and_mapped(
    info: RecordingInfo,
    onsets: Onsets,
    mapper: Mapper,
    filtering: Filter,
    window: tuple[float, float],
    selection: Selection,
) -> tuple[Trials | None, float, Counter[str]]:
    """As `cut`, on the mapper's cap. The channels that are marked as bad are not even read."""
    sound = [name for name in info.channels if name not in info.bad]
    with reading(info.entry.name):
        if info.alignment:
            raise InputError("it is aligned, so its channels are no places on the scalp; set cap when you export it.")
        if not sound:
            raise InputError("all its channels are marked as bad; leave it out, or set bad_channels to keep.")
    piece, factor, counts = cut(dataclasses.replace(info, bad=[]), onsets, sound, filtering, window, selection)
    if piece is not None and mapper.cap is not None:
        with reading(info.entry.name):
            X = mapper.mapped(piece.X, info.cap(sound), piece.subject, info.is_rereferenced)
        piece = dataclasses.replace(piece, X=X, ch_names=mapper.cap.names)
    return piece, factor, counts


def load_entries(entries: list[Entry], name: str, selection: Selection, notes: Sequence[str] = ()) -> Trials:
    entries, about_labels = without_unlabelled(_chosen(entries, selection), selection.label)
    infos = [RecordingInfo.of(entry, selection) for entry in entries]
    if selection.ignore_events and not any(info.span for info in infos):
        infos = [info if info.is_labelled else _as_one_block(info) for info in infos]
    elif selection.window_step and not any(info.span or info.events for info in infos):
        infos = list(map(_as_one_block, infos))
    else:
        _check_events_found(infos, selection)
    classes, about_events = _classes(infos, selection)
    about_files: dict[str, list[str]] = defaultdict(list)  # the recordings to which each note applies
    silent = [info.entry.name for info in infos if not info.trials(classes)[0]]
    infos = [info for info in infos if info.trials(classes)[0]]
    if not selection.tasks:
        _one_task(infos)
    about_task: dict[str, str | None]
    if any(info.span for info in infos):
        filtering, window, about_cutting = _epoch_preprocessing(infos, selection)
        about_task = {"paradigm": selection.paradigm} if selection.paradigm else {}
    else:
        usual = usual_for(infos, selection, classes)
        filtering = Filter.of(selection, usual.band)
        window = selection.window or usual.window
        about_cutting = usual.notes
        about_task = {"paradigm": usual.task}
        if usual.task == "sleep" and not selection.window:
            selection = _with_stages_divided(selection, infos, classes)
    limits.check_window(window, selection.rate, *(info.sfreq for info in infos))
    marked = infos
    mapper = Mapper(selection)
    infos, about_channels = settle_bad_channels(marked, selection)
    if mapper.cap:
        ch_names = list(mapper.cap.names)
    else:
        ch_names, about_others = common_channels({info.entry.name: info.channels for info in infos}, 0.5)
        about_channels += about_others

    steps = [_window_step(info, window, selection) for info in infos]
    onsets = [
        find_onsets(info, classes, window, step, selection.drop_rejected)
        for info, step in zip(infos, steps, strict=True)
    ]
    if not selection.label:
        limits.check_size("classes", len(classes))
    limits.check_size("trials", sum(len(some.samples) for some in onsets))
    samples_a_second = sum(len(some.samples) * info.sfreq for info, some in zip(infos, onsets, strict=True))
    shelf = Shelf(4 * len(ch_names) * samples_a_second * (window[1] - window[0]))

    pieces, factors, dropped = [], [], dict[str, Counter[str]]()
    caps = []
    repairable = []
    for info, some in zip(infos, onsets, strict=True):
        if mapper.cap:
            piece, factor, counts = _cut_and_mapped(info, some, mapper, filtering, window, selection)
        else:
            piece, factor, counts = cut(info, some, ch_names, filtering, window, selection)
        dropped.setdefault(info.entry.subject, Counter()).update(counts)
        for note in dict.fromkeys([*info.notes, *some.notes, *(piece.notes if piece else ())]):
            about_files[note].append(info.entry.name)
        if piece:
            if shelf.is_needed:
                piece = dataclasses.replace(piece, X=shelf.put(piece.X))
            pieces.append(piece)
            factors.append(factor)
            caps.append(mapper.cap or info.cap(ch_names))
            if not (mapper.cap or info.alignment or info.is_rereferenced):
                repairable.append((piece.X, caps[-1], piece.subject))
    if not pieces:
        raise InputError(
            f"no trial is left: {' '.join(dropped_notes(dropped))} Choose a shorter window, or check the events' times."
        )
    mapper.repair(repairable)
    del repairable, shelf  # so that joining can let each piece go

    notes = [*notes, *about_labels, *about_events, *about_cutting, *about_channels, *_remarks(infos, selection)]
    if silent:
        notes.append(f"Left out, since they have no trial of these classes: {listed(silent)}.")
    notes += [f"{note}: {listed(names, 3)}." for note, names in about_files.items()]
    notes += dropped_notes(dropped) + mapper.notes()
    rate = selection.rate or commonest_rate([info.sfreq for info in infos])
    record = _record(infos, filtering, window, selection) | about_task | mapper.record(caps[0])
    cutting = history.window_step(window, every=next(filter(None, steps), None))
    of_reading = reading_steps(infos, record, cutting, bad_channel_steps(marked, infos), dropped)
    record[history.HISTORY] = of_reading + mapper.steps()
    return joined(pieces, factors, ch_names, rate, name, record, notes)
