"""The chosen subjects of a MOABB dataset as one `Trials` value, from the cache wherever it has them."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import json
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from jaxalign.config.selection import Selection
from jaxalign.data import cache, checks, history, limits, mne_config, moabb_reader, stamps, timing
from jaxalign.data.caps import Cap
from jaxalign.data.filtering import Filter
from jaxalign.data.joining import commonest_rate
from jaxalign.data.mapping import Mapper
from jaxalign.data.moabb_reader import Recipe
from jaxalign.data.naming import channel_key, dropped_notes, find_channels, find_labels, listed
from jaxalign.data.same_people import PUBLIC_DATASET
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.large_arrays import signals_empty
from jaxalign.runtime.side_process import side_process

_HANDS = ("left_hand", "right_hand")

_reader: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("reader", default=None)


class _Subject:
    """One subject's trials. The signals stay in the cache until they are needed, or in memory if it is unwritable."""

    def __init__(self, name: str, recipe: Recipe, origin: dict[str, Any]) -> None:
        self.name, self.recipe = name, recipe
        key = {"subject": name, **dataclasses.asdict(recipe), **origin}
        self.entry = cache.CacheEntry(recipe.dataset, f"subject-{name}", key)
        self._todays_entry = self.entry
        self.unsaved: np.ndarray | None = None
        stored = self.entry.header()
        self.unverified = False
        if stored is None:
            self.header = self._from_format_1(key) or self._build()
        else:
            self.header = self._build() if stamps.any_replaced(stored["files"]) else stored

    def _from_format_1(self, key: dict[str, Any]) -> dict[str, Any] | None:
        """Such an entry does not say which files it is from. So it is read anew if any recording is younger than it."""
        old_key = {name: value for name, value in key.items() if name != "dataset_options"}
        old = cache.CacheEntry(self.recipe.dataset, f"subject-{self.name}", old_key, version=1)
        if self.recipe.dataset_options or (header := old.header()) is None:
            return None
        if stamps.any_changed_since(key["folders"].values(), old.path.stat().st_mtime_ns):
            try:
                return self._build()
            except InputError:  # its recordings are gone, and cannot be fetched
                self.unverified = True
        self.entry = old
        return header

    def _build(self) -> dict[str, Any]:
        header, X = moabb_reader.read_subject(self.recipe, self.name)
        self.unsaved = None if self.entry.write(header, X) else X
        return header

    def mapped(self, mapper: Mapper, samples: int) -> np.ndarray:
        """The trials on the mapper's cap. An entry from before positions were cached is read anew for them."""
        if "positions" not in self.header:
            self.entry = self._todays_entry
            self.header = self._build()
        recorded = Cap(tuple(self.header["ch_names"]), self.header["positions"])
        x = np.empty((len(self.header["y"]), len(recorded.names), samples), np.float32)
        self.fill(x, self.header["ch_names"])
        try:
            return mapper.mapped(x, recorded, self.name)
        except InputError as error:
            raise InputError(f"subject {self.name} of {self.recipe.dataset}: {error}") from None

    def fill(self, out: np.ndarray, ch_names: list[str]) -> None:
        try:
            self._copy(out, ch_names)
        except cache.Damaged:
            header, self.unsaved = moabb_reader.read_subject(self.recipe, self.name)
            self.entry.write(header, self.unsaved)
            ignored = {"files": None, "positions": None}
            if header | ignored != self.header | ignored:
                raise InputError(f"the recordings of subject {self.name} have changed; run again.") from None
            self._copy(out, ch_names)

    def _copy(self, out: np.ndarray, ch_names: list[str]) -> None:
        order, filled = find_channels(ch_names, self.header["ch_names"]), 0
        blocks: Iterable[np.ndarray]
        if self.unsaved is None:
            blocks = self.entry.blocks(tuple(self.header["shape"]))
        else:
            blocks = np.array_split(self.unsaved, -(-len(out) // checks.trials_per_block(out.shape)))
        for block in blocks:
            out[filled : filled + len(block)] = block[:, order, : out.shape[2]]
            filled += len(block)
        self.unsaved = None


def _versions() -> dict[str, str]:
    return {package: importlib.metadata.version(package) for package in ("moabb", "mne")}


def _offer(name: str, options: tuple[str, ...] | None) -> dict[str, Any]:
    entry = cache.CacheEntry(name, "dataset", {"dataset": name, "options": options, "versions": _versions()})
    if (offer := entry.header()) is None:
        entry.write(offer := moabb_reader.describe(name, options))
    return offer


def window_origin(name: str, options: tuple[str, ...] | None) -> float:
    """The seconds from an event to the time from which this dataset's windows count."""
    offer = _offer(name, options)
    return timing.moabb_record(name, offer["paradigm"], offer["task_start"]).get(timing.WINDOW_ORIGIN, 0.0)


def task_span(name: str, options: tuple[str, ...] | None) -> list[float]:
    """The start and end of this dataset's task, in seconds from the stimulus or cue."""
    return timing.shifted(_offer(name, options)["window"], window_origin(name, options))


def _origin() -> dict[str, Any]:
    return {"versions": _versions(), "folders": mne_config.data_folders()}


def subjects_to_cache(name: str, selection: Selection) -> list[Callable[[], Any]]:
    """For each chosen subject, a function that reads it into the cache unless it is there."""
    offer = _offer(name, selection.dataset_options)
    recipe, origin = _recipe(name, offer, selection), _origin()
    labels = find_labels("subject", selection.subjects or offer["subjects"], offer["subjects"])
    return [functools.partial(_Subject, label, recipe, origin) for label in labels]


@contextlib.contextmanager
def reading_ahead(name: str, selection: Selection) -> Iterator[None]:
    """Have a side process fill the cache. Within this block, `load_moabb` waits for it."""
    with side_process("jaxalign.data.read_ahead", name, json.dumps(selection.for_loading().as_json())) as process:
        token = _reader.set(process)
        try:
            yield
        finally:
            _reader.reset(token)


def load_moabb(name: str, selection: Selection) -> Trials:
    if (reader := _reader.get()) is not None:
        reader.wait()
    origin = _origin()
    offer = _offer(name, selection.dataset_options)
    recipe = _recipe(name, offer, selection)

    mapper = Mapper(selection)
    subjects: list[_Subject] = []
    for label in find_labels("subject", selection.subjects or offer["subjects"], offer["subjects"]):
        subjects.append(_Subject(label, recipe, origin))
        if mapper.cap is None:
            _check_channels(subjects[0], subjects[-1])
    rate = commonest_rate([subject.header["sfreq"] for subject in subjects])
    for i, subject in enumerate(subjects):
        if subject.header["sfreq"] != rate:
            subjects[i] = _Subject(subject.name, dataclasses.replace(recipe, rate=rate), origin)
    trials = _join(subjects, recipe, rate, mapper, _notes(subjects, recipe, rate, task=offer["window"][1]))
    trials.preprocessing.update(timing.moabb_record(name, recipe.paradigm, offer["task_start"]))
    dropped = {subject.name: subject.header["dropped"] for subject in subjects}
    recorded_rates = [one for subject in subjects for one in subject.header["recorded_rates"]]
    trials.preprocessing[history.HISTORY] = [
        *history.history_of(trials.preprocessing),
        *history.dropping_steps(dropped),
        *history.resampling_steps(recorded_rates, rate),
        *mapper.steps(),
    ]
    return trials


def _recipe(name: str, offer: dict[str, Any], selection: Selection) -> Recipe:
    paradigm = offer["paradigm"]
    if selection.paradigm not in (None, paradigm):
        raise InputError(f"{name} has the paradigm {paradigm}, not {selection.paradigm}; leave paradigm out.")
    has_both_hands = paradigm == "imagery" and set(_HANDS) <= set(offer["classes"])
    classes = selection.classes or (_HANDS if has_both_hands else offer["classes"])
    channels = selection.channels and tuple(dict.fromkeys(map(channel_key, selection.channels)))
    window = selection.window or tuple(offer["window"])
    limits.check_window(window, selection.rate)
    return Recipe(
        dataset=name,
        dataset_options=selection.dataset_options,
        paradigm=paradigm,
        classes=find_labels("class", classes, offer["classes"]),
        channels=channels,
        filtering=Filter.of(selection, offer["band"]),
        window=window,
        rate=selection.rate,
    )


def _check_channels(first: _Subject, other: _Subject) -> None:
    for having, lacking in ((first, other), (other, first)):
        present = set(map(channel_key, lacking.header["ch_names"]))
        if missing := [name for name in having.header["ch_names"] if channel_key(name) not in present]:
            raise InputError(
                f"subject {lacking.name} lacks the channel {listed(missing)}, which subject {having.name} has; "
                "set channels to those that all have, set cap, or leave a subject out."
            )


def _join(subjects: list[_Subject], recipe: Recipe, rate: float, mapper: Mapper, notes: tuple[str, ...]) -> Trials:
    y, session, run = ([value for s in subjects for value in s.header[column]] for column in ("y", "session", "run"))
    if absent := sorted(set(recipe.classes) - set(y)):
        raise InputError(f"these subjects have no trial of the class {listed(absent)}; set classes without it.")
    cap = mapper.cap or Cap(tuple(subjects[0].header["ch_names"]))
    ch_names = list(cap.names)
    who = [subject.name for subject in subjects for _ in subject.header["y"]]

    X = signals_empty((len(y), len(ch_names), _common_length(subjects, rate)))
    filled = 0
    for subject in subjects:
        rows = slice(filled, filled + len(subject.header["y"]))
        if mapper.cap:
            X[rows] = subject.mapped(mapper, X.shape[2])
        else:
            subject.fill(X[rows], ch_names)
        filled = rows.stop
    if mapper.cap is None:
        mapper.repair([(X, cap, who)])
    applied = {
        PUBLIC_DATASET: recipe.dataset,
        "paradigm": recipe.paradigm,
        "classes": sorted(recipe.classes),
        "channels": ch_names,
        **recipe.filtering.record(),
        "continuous": True,
        "window": list(recipe.window),
        "rate": rate,
        **mapper.record(cap),
    }
    notes = (*notes, *mapper.notes())
    return Trials(X, y, who, session, run, rate, ch_names, recipe.dataset, preprocessing=applied, notes=notes)


def _common_length(subjects: list[_Subject], rate: float) -> int:
    """A window includes its last sample, so trials resampled from different rates can differ by that sample."""
    shortest, *_, longest = sorted(subjects * 2, key=lambda subject: subject.header["shape"][2])
    least, most = int(shortest.header["shape"][2]), int(longest.header["shape"][2])
    if most - least > 1 + 2 * rate / min(subject.header["recorded_rates"][0] for subject in subjects):
        raise InputError(
            f"trials have {least} samples in subject {shortest.name} but {most} in subject {longest.name}; "
            "set window, or leave a subject out."
        )
    return least


def _notes(subjects: list[_Subject], recipe: Recipe, rate: float, task: float) -> tuple[str, ...]:
    notes = []
    for recorded in sorted({each for subject in subjects for each in subject.header["recorded_rates"]} - {rate}):
        names = [subject.name for subject in subjects if recorded in subject.header["recorded_rates"]]
        who = "every subject" if len(names) == len(subjects) else f"subject {listed(names)}"
        notes.append(f"Resampled {who} from {recorded:g} to {rate:g} Hz.")
    if recipe.window[0] < 0 or recipe.window[1] > task + 1e-6:
        notes.append(f"The window reaches outside the task (0 to {task:g} s), so it may overlap other trials.")
    if len(lengths := {subject.header["shape"][2] for subject in subjects}) > 1:
        notes.append(f"Resampling left trials of up to {max(lengths)} samples; all were cut to {min(lengths)}.")
    notes += dropped_notes({subject.name: subject.header["dropped"] for subject in subjects})
    if unverified := [subject.name for subject in subjects if subject.unverified]:
        notes.append(f"The recordings of subject {listed(unverified)} cannot be read, so their cached trials are used.")
    if any(subject.unsaved is not None for subject in subjects):
        folder = subjects[0].entry.path.parent
        notes.append(f"Could not write to {folder}, so the next load is as slow; set JAXALIGN_CACHE to another folder.")
    return tuple(notes)
