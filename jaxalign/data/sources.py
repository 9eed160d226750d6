"""From what the user names as data to `Trials`."""

import dataclasses
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from jaxalign.config.selection import READING_OPTIONS, Selection, SelectionKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.data import checks, cleaning, history, timing
from jaxalign.data.joining import pooled
from jaxalign.data.labels import with_task
from jaxalign.data.moabb_cohort import load_moabb, task_span, window_origin
from jaxalign.data.npz import load_npz
from jaxalign.data.same_people import PUBLIC_DATASET
from jaxalign.data.simulated import load_simulated
from jaxalign.data.stream import Stream, collect
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError, unknown
from jaxalign.results.sweep import is_sweep

_FOR_RECORDINGS = ("events", "tasks", "runs", "window_step", "ignore_events", *READING_OPTIONS)


@takes_settings(Selection)
def load(data: Any = "simulated", **selection: Unpack[SelectionKeywords]) -> Trials:
    """Load EEG, filter it, and cut it into labelled trials.

    The data can be any of these:

    - The class name of a MOABB dataset, `"SleepEDF"`, or `"simulated"` for a built-in motor imagery cohort.
    - The path of a recording, a folder of recordings, a manifest or an `.npz` file.
    - `mne.Epochs` or `mne.io.Raw`, alone, in a list, or in a dict by subject.
    - `Trials`, or the `(X, labels, metadata)` that a MOABB paradigm returns.
    - A list or dict of names, paths or `Trials`, which are pooled as several datasets.

    Args:
        data: The source of the trials, from the list above.
        **selection: The options of `jaxalign run` that choose and preprocess trials, such as `subjects`, `events`,
            `band` and `window`.

    Returns:
        `Trials`, with the signals `X` as `(trials, channels, times)`, and each trial's label, subject, session and run.

    Raises:
        InputError: If the data cannot be found or read, or if an option does not fit it.

    Notes:
        The trials of a MOABB dataset are those of its `paradigm.get_data`, as float32 and in microvolts.

        - Downloads come from the dataset's own host, or from MOABB's mirror under `MOABB_DOWNLOAD_PROVIDER=nemar`. An
          attempt to connect times out after 5 s, but MOABB waits without end for a list of files from a host that has
          fallen silent. Your MNE configuration is never changed.
        - `Trials.preprocessing` holds MOABB's start of the task as `window_origin`, or as `cue_delay` if an imagery
          dataset marks its trials before the cue. In `Dong2023`, `Liu2020BETA`, `Nakanishi2015` and `Wang2016` it
          counts from the flicker. These times come from MOABB's source and the datasets' descriptions, and were not
          checked on the signals.
        - `causal` cannot undo what a dataset's makers did. Several of them subtract the mean of a whole stored trial.
        - Of `PhysionetMI` and `PhysionetME`, only the runs that the classes need are opened, in recorded order and
          under PhysioNet's numbers. `rest` comes from the runs of the other chosen classes.
        - `SleepEDF` has a session for each night, and the classes W, N1, N2, N3 (stages 3 and 4) and REM. A trial is 30
          s of two channels at 0.1-45 Hz, from half an hour before sleep to half an hour after it.

        Pooled sources are made to agree, unless you set `pool_as_is`.

        - Public datasets of the same people count as one, with subjects such as `PhysionetMI+PhysionetME/7`. So do
          several of Dreyer2023, ErpCore2021, GuttmannFlury2025, Lee2019, Lee2021Mobile, MAMEM or Shin2017.
        - Datasets that share people under other numbers are refused: Weibo2014 with Beetl2021_B, and several of
          Mainsah2025.
        - Datasets whose tasks start at different times are cut to the time that all share, and `window` then counts
          from the event.

        Recordings are read by these further rules.

        - XDF, TXT, MATLAB and Curry 7 files often lie beside the real recordings, so they are read only from a folder
          that holds no other kind. A manifest can mix all kinds, and can name any file that `mne.io.read_raw` opens.
        - A trigger's code is the lower 16 bits of its value. A rise to a code is an event, and so is a fall from one
          code to the next. The level at the first sample, the fall back to a cue's code when a button is released, and
          a mixed value on the edge of a pulse are not, unless you set `every_step`. The resting level is a class only
          if `events` names it.
        - A code that lasts for several samples of a marker column counts once, and so does an event that both the
          annotations and a trigger channel hold. An EEGLAB trial has the class of its event at time 0.
        - Pauses are MNE's boundaries, BioSemi's status bit 16, GDF's event 32766, EEGLAB's `boundary` or -99, NaN
          between trials, and the lost samples of a table.
        - A stated sampling rate is used if the time stamps are within 10% of it, with a note beyond 2%. Without one,
          the stamps choose among the rates that devices have.
        - If the typical amplitude is outside 0.05 to 3,000 µV, it is multiplied by a power of 1,000 with a note, unless
          `unit` or the headset gives the unit.
        - A channel that is marked as bad is left out if every recording marks it, or if positions are missing. A
          channel is flat in a trial if it swings by under a hundredth of the larger ones. It may be the reference
          electrode, so it is kept in a recording that MNE has referenced anew, and without `cap` if it is flat in all
          of the data.
        - Projections that MNE has stored with a recording are applied. If BIDS's `channels.tsv` has other names than
          the file, and as many, they are used row by row.
        - In XDF, each marker goes to the nearest sample, and the parts of a stream that restarted are joined with a
          pause. `marker_column="cues:2"` names one channel of a marker stream.
        - In MATLAB files, a field is written `data.x`, and one of the second cell `data.2.x`. Of two axes, the shorter
          is taken for the channels.

    Examples:
        >>> import jaxalign
        >>> trials = jaxalign.load("simulated", subjects="1-2", channels="C3,Cz,C4")
        >>> trials.X.shape, trials.sfreq
        ((192, 3, 449), 128.0)
        >>> sorted(set(trials.y.tolist()))
        ['left_hand', 'right_hand']
    """
    return load_selection(data, Selection.from_keywords(selection))


def load_selection(data: Any, selection: Selection) -> Trials:
    """Like `load`, with the settings as one value.

    Every call gives a new, writable `X` with the same bits, which the caller may overwrite.
    """
    trials = _load(data, selection.for_loading())
    if selection.prepared:
        _add_statement(trials, data, selection.prepared)
    if selection.average_reference:
        cleaning.subtract_average(trials)
    if selection.baseline:
        cleaning.subtract_baseline(trials, selection.baseline)
    return cleaning.without_rejected(trials, selection.reject) if selection.reject else trials


def _add_statement(trials: Trials, source: Any, text: str) -> None:
    """The user's words follow all that was done to the source before this loading."""
    place = len(history.history_of(source.preprocessing)) if isinstance(source, Trials) else None
    steps = history.history_of(trials.preprocessing)
    trials.preprocessing[history.HISTORY] = history.with_statement(steps, text, place)


def _is_from_mne(data: Any) -> bool:
    return hasattr(data, "drop_log") or hasattr(data, "first_samp")


def _is_from_moabb(data: Any) -> bool:
    return isinstance(data, tuple | list) and len(data) == 3 and hasattr(data[2], "columns")


def _is_run_folder(folder: Path) -> bool:
    if is_sweep(folder):
        return True
    try:
        config = json.loads((folder / "config.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(config, dict) and {"format", "settings", "data"} <= config.keys()


def is_name(data: Any) -> bool:
    """A folder goes before a dataset of its name, unless it holds the results of a run."""
    if not isinstance(data, str) or not re.fullmatch(r"[\w-]+", data):
        return False
    return data == "simulated" or not os.path.isdir(data) or _is_run_folder(Path(data))


def is_moabb_name(data: Any) -> bool:
    return is_name(data) and data not in ("simulated", "SleepEDF")


def public_names(data: Any) -> list[str]:
    """The public datasets that are loaded by their names."""
    if isinstance(data, Mapping | list | tuple):
        sources = data.values() if isinstance(data, Mapping) else data
        return [name for source in sources for name in public_names(source)]
    return [data] if is_name(data) and data != "simulated" else []


def has_events(data: Any) -> bool:
    """Whether it is recordings or epochs, whose event codes need classes."""
    if isinstance(data, str | os.PathLike):
        return not is_name(data) and not str(data).lower().endswith(".npz")
    items = data[:1] if _is_from_moabb(data) else data.values() if isinstance(data, Mapping) else data
    return _is_from_mne(data) or (isinstance(data, Mapping | list | tuple) and all(map(_is_from_mne, items)))


def _from_epochs(named: Mapping[str, Any], selection: Selection, table: Any = None) -> Trials:
    from jaxalign.data.files.in_memory import epochs_entries
    from jaxalign.data.files.loading import load_entries

    return load_entries(epochs_entries(named, table), "epochs", selection)


def _from_files(path: Path, selection: Selection) -> Trials:
    from jaxalign.data.files.finding import find_entries, is_physionet
    from jaxalign.data.files.loading import load_entries

    entries, notes = find_entries(path, selection)
    named = path.resolve().parent if path.stem.lower() == "manifest" else path.resolve()
    trials = load_entries(entries, named.name if named.is_dir() else named.stem, selection, notes)
    if all(map(is_physionet, entries)):
        trials.preprocessing[PUBLIC_DATASET] = "PhysionetMI"
    return trials


def _from_moabb_arrays(X: Any, labels: Any, table: Any, selection: Selection) -> Trials:
    if "subject" not in table:
        raise InputError("the metadata has no column subject; pass what MOABB's paradigm.get_data returns.")
    if selection.label and selection.label not in table:
        raise unknown("label", selection.label, table.columns)
    if selection.label and not _is_from_mne(X):
        labels = table[selection.label]
    if _is_from_mne(X) and selection.label:
        X = X.copy()
        X.metadata = table
        return _from_epochs({"1": X}, selection, table)
    if _is_from_mne(X):
        names, X = checks.labels("labels", labels, len(X)).astype(str).tolist(), X.copy()
        X.event_id = {name: number for number, name in enumerate(sorted(set(names)), 1)}
        X.events[:, 2] = [X.event_id[name] for name in names]
        return _from_epochs({"1": X}, selection, table)
    return collect(Stream.of(Trials(X, labels, *map(table.get, ("subject", "session", "run")))), selection)


def _common_window(sources: list[Any], selection: Selection) -> tuple[float, float] | None:
    """In seconds from the stimulus or cue, if the sources would count their windows from different times."""
    spans = [task_span(source, selection.dataset_options) for source in sources if is_moabb_name(source)]
    starts = [start for start, _ in spans] + [0.0 for source in sources if has_events(source)]
    if selection.pool_as_is or not spans or len(set(starts)) < 2:
        return None
    start, end = selection.window or (max(starts), min(end for _, end in spans))
    if start >= end:
        raise InputError("the datasets' tasks share no time after the event; set window, which counts from it.")
    return start, end


def _pool(sources: Any, selection: Selection) -> Trials:
    items = list(sources.items() if isinstance(sources, Mapping) else ((None, source) for source in sources))
    datasets, spare = {}, any(has_events(source) for _, source in items)
    any_from_moabb = any(is_moabb_name(source) for _, source in items)
    window = _common_window([source for _, source in items], selection)
    for name, source in items:
        ignored = list(_FOR_RECORDINGS) if spare and not has_events(source) else []
        ignored += ["dataset_options"] if any_from_moabb and not is_moabb_name(source) else []
        defaults = {option: getattr(Selection, option) for option in ignored}
        if window and is_moabb_name(source):
            defaults["window"] = timing.shifted(window, -window_origin(source, selection.dataset_options))
        elif window and has_events(source):
            defaults["window"] = window
        trials = _load(source, dataclasses.replace(selection, **defaults))
        name = str(trials.name if name is None else name).replace("/", "-")
        if name in datasets:
            raise InputError(
                f"two datasets are named {name!r}; rename one, or pass them as {{'one': ..., 'other': ...}}."
            )
        datasets[name] = trials
    del trials
    return pooled(datasets, selection.pool_as_is, selection.average_reference)


def _load(data: Any, selection: Selection) -> Trials:
    has_own_labels = isinstance(data, Trials) or (is_name(data) and data != "simulated")
    if selection.label and has_own_labels:
        raise InputError("label names a column, and this data has none; pass the labels as the y of jaxalign.Trials.")
    return with_task(_read(data, selection), selection)


def _read(data: Any, selection: Selection) -> Trials:
    is_pool = isinstance(data, Mapping | list | tuple) and not (_is_from_moabb(data) or has_events(data))
    if selection.dataset_options and not (is_pool or is_moabb_name(data)):
        raise InputError("dataset_options applies to a MOABB dataset that is given by its name; leave it out.")
    if isinstance(data, Mapping | list | tuple) and not _is_from_moabb(data):
        if not data:
            raise InputError("the list of data is empty; name at least one source.")
        if has_events(data):
            named = data if isinstance(data, Mapping) else dict(enumerate(data, 1))
            return _from_epochs({str(name): epochs for name, epochs in named.items()}, selection)
        return _pool(data, selection) if len(data) > 1 or isinstance(data, Mapping) else _load(data[0], selection)
    if not has_events(data) and (given := [name for name in _FOR_RECORDINGS if getattr(selection, name)]):
        raise InputError(f"{given[0]} applies to recordings and epochs, and this data has its classes; leave it out.")
    if isinstance(data, Trials):
        return collect(Stream.of(data), selection)
    if _is_from_mne(data):
        return _from_epochs({"1": data}, selection)
    if _is_from_moabb(data):
        return _from_moabb_arrays(data[0], data[1], data[2], selection)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"data is of the type {type(data).__name__}, expected a dataset's name, a path, mne.Epochs, "
            "or arrays wrapped as Trials(X, y, subject)."
        )
    if not is_name(data):
        path = Path(os.path.expanduser(data))
        return _from_files(path, selection) if has_events(data) else load_npz(path, selection)
    if data == "SleepEDF":
        from jaxalign.data.files.sleep_edf import load_sleep_edf

        return load_sleep_edf(selection)
    return load_simulated(selection) if data == "simulated" else load_moabb(str(data), selection)
