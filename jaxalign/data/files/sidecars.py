"""Files beside a recording that describe it: BIDS's `events.tsv` and `channels.tsv`, and MNE's `-eve.fif`.

Someone curated their events, so these replace the recording's own.
"""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from jaxalign.config.selection import Selection
from jaxalign.data.files.annotations import NO_EVENT, PAUSE, remarks_among
from jaxalign.data.files.delimited import find_sheet, plain
from jaxalign.data.files.event_sources import own_events
from jaxalign.data.files.events import Event, code_text, nearest, same_event_samples, spellings
from jaxalign.data.files.label_columns import label_in
from jaxalign.data.files.recording import Recording
from jaxalign.data.naming import channel_key
from jaxalign.data.pointers import require_content
from jaxalign.errors import InputError, unknown

_MISSING = "n/a"
_CODE_COLUMNS = ("trial type", "stim type", "value")
_CHANNEL_TYPES = {"EEG": "eeg", "TRIG": "stim"}  # the others of BIDS are not read


def bids_entities(name: str) -> dict[str, str]:
    """Those of a file's name, such as `sub` and `task`."""
    return dict(part.split("-", 1) for part in name.split("_")[:-1] if "-" in part)


def _bids_sidecar(path: Path, suffix: str) -> Path | None:
    """The nearest file that applies. BIDS lets one with fewer entities, in a folder above, stand for many."""
    if not re.fullmatch(r"sub-.*_eeg\.\w+", path.name):
        return None
    folders = list(path.absolute().parents)[:4]
    roots = [place for place, folder in enumerate(folders) if (folder / "dataset_description.json").exists()]
    own = bids_entities(path.name).items()
    for folder in folders[: roots[0] + 1 if roots else 1]:
        files = [file for file in folder.iterdir() if re.fullmatch(rf"(\w+-[^_]+_)*{re.escape(suffix)}", file.name)]
        if files := [file for file in files if bids_entities(file.name).items() <= own]:
            return max(files, key=lambda file: len(file.name))
    return None


def _read_tsv(path: Path, first_column: str) -> pd.DataFrame:
    """As text, with `plain` names for the columns, and the rows by their line."""
    require_content(path)
    try:
        sheet = find_sheet(path, lambda names: first_column in names)
        if sheet is None:
            raise InputError(f"it has no column {first_column} among others; add it.")
        table = sheet.rows(text=True).fillna(_MISSING).set_axis(list(map(plain, sheet.names)), axis=1)
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from None
    return table.loc[:, ~table.columns.duplicated()]


def _apply_channels(recording: Recording, path: Path) -> None:
    """Gives the channels their types and marks the bad ones. Rows are matched by name, or else by their order."""
    table, data = _read_tsv(path, "name"), recording.data
    own = {channel_key(name): name for name in (*recording.left_out, *data.ch_names)}
    names = [name if name in data.ch_names else own.get(channel_key(name)) for name in table["name"]]
    if None in names and len(names) == len(data.ch_names):
        if any(name not in (None, in_order) for name, in_order in zip(names, data.ch_names, strict=True)):
            raise InputError(f"{path.name} names other channels than the recording, in another order; correct it.")
        rows_in_order = zip(names, data.ch_names, table["name"], strict=True)
        recording.rename_channels({old: new for found, old, new in rows_in_order if not found and new != _MISSING})
        names = data.ch_names
        recording.notes.append("The channels have the names of channels.tsv, whose rows were matched by their order")
    elif names and not any(names):
        raise InputError(f"{path.name} names {len(names)} channels, and the recording {len(own)} others; correct it.")
    elif None in names:
        recording.notes.append("Some channels of channels.tsv are not in the recording")

    rows = [(name, row) for name, row in zip(names, table.to_dict("records"), strict=True) if name in data.ch_names]
    stated = {name: row["type"].upper().rstrip(".") for name, row in rows if row.get("type", _MISSING) != _MISSING}
    kinds = {name: _CHANNEL_TYPES.get(kind, "misc") for name, kind in stated.items()}
    data.set_channel_types(kinds, on_unit_change="ignore")
    if "status" in table:
        data.info["bads"] = list(dict.fromkeys(name for name, row in rows if row["status"].lower() == "bad"))


def _seconds(table: pd.DataFrame, column: str, path: Path) -> np.ndarray:
    cells = table[column].replace(_MISSING, "0") if column in table else pd.Series("0", table.index)
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~(np.abs(numbers) < 1e9))[:1]:
        raise InputError(
            f"line {table.index[row]} of {path.name} has the {column} {cells.iloc[row][:30]!r}; give seconds, with a "
            "decimal point."
        )
    return numbers


def _codes(table: pd.DataFrame, column: str | None) -> list[tuple[str, tuple[str, ...]]]:
    """The code and the aliases of each row. As in mne-bids, a type with several values is `type/value`."""
    if column:
        return [(code, ()) for code in table[column]]
    filled = [name for name in _CODE_COLUMNS if name in table and (table[name] != _MISSING).any()]
    if not filled:
        return [("event", ())] * len(table)
    if filled[0] == "value" or "value" not in filled:
        return [(code, ()) for code in table[filled[0]]]
    value_counts = table.groupby(filled[0])["value"].nunique()
    codes: list[tuple[str, tuple[str, ...]]] = []
    for kind, value in zip(table[filled[0]], table["value"], strict=True):
        both = f"{kind}/{value.replace(_MISSING, 'na')}"
        if kind == _MISSING or NO_EVENT.fullmatch(kind):
            codes.append((kind, ()))
        else:
            aliases = (kind, both) if kind.isdecimal() else (kind, both, value)
            codes.append((both if value_counts[kind] > 1 else kind, aliases))
    return codes


def _with_own_codes(events: list[Event], recording: Recording, selection: Selection) -> list[Event]:
    """An event that is described in words may also be named by the code that the recording has at that moment."""
    found = own_events(Recording(recording.data, other_rates=recording.other_rates), selection, None)
    own = sorted(event for event in found if not event.optional)
    if not own:
        return events
    places = nearest(np.array([event.sample for event in own]), np.array([event.sample for event in events]))
    reach, named = same_event_samples(recording.data.info["sfreq"]), []
    for event, place in zip(events, places, strict=True):
        if abs(own[place].sample - event.sample) <= reach and not event.code.isdecimal():
            numbers = [
                code
                for code in (*spellings(own[place].code), *own[place].aliases)
                if re.fullmatch(r"(stimulus/)?s?[0-9]+", code)
            ]
            event = event._replace(aliases=(*event.aliases, *numbers))
        named.append(event)
    return named


def _apply_events(recording: Recording, path: Path, selection: Selection) -> None:
    table, raw = _read_tsv(path, "onset"), recording.data
    rows_in_file = len(table)
    recording.event_columns = tuple(table)
    table = table[~table["onset"].str.lower().isin([_MISSING, "nan"])]
    column = selection.marker_column and plain(selection.marker_column)
    if column and column not in table:
        sources = [*raw.ch_names, *recording.other_rates, "annotations"]
        if column not in map(plain, sources):
            raise unknown(
                "marker_column", selection.marker_column, [*(name.replace(" ", "_") for name in table), *sources]
            )
        return
    if table.empty:
        recording.notes.append("The recording's own events were read, since events.tsv lists none")
        return

    sfreq, events, stretches = raw.info["sfreq"], [], []
    onsets, durations = _seconds(table, "onset", path), np.maximum(_seconds(table, "duration", path), 0)
    usual_codes = _codes(table, None)
    remarks = remarks_among((code for code, _ in usual_codes), selection.events)
    labels = table.get(plain(selection.label or ""), [None] * len(table))
    rows = zip(onsets, durations, usual_codes, _codes(table, column), labels, strict=True)
    for onset, duration, (usual_code, _), (code, aliases), label in rows:
        if PAUSE.fullmatch(usual_code.rpartition("/")[2]):
            stretches.append((onset, 0, "boundary"))
        elif usual_code in remarks:
            stretches.append((onset, duration, usual_code))
        elif code != _MISSING:
            sample = round(round(onset, 6) * sfreq)
            events.append(Event(sample, code, round(duration * sfreq), path.name, aliases, label=label_in(label)))
    recording.events = events if column else _with_own_codes(events, recording, selection)

    if unread := rows_in_file - len(events) - len(stretches):
        recording.notes.append(f"{unread} rows of events.tsv have no onset or no code, and are no events")

    is_kept = [bool(PAUSE.fullmatch(text)) or text == "BAD_ACQ_SKIP" for text in raw.annotations.description]
    raw.annotations.delete(np.flatnonzero(np.logical_not(is_kept)))
    for onset, duration, text in stretches:
        raw.annotations.append(raw.first_time + onset, duration, text)


def _mne_events_file(path: Path) -> Path | None:
    named = re.fullmatch(r"((.*?)([-_](raw|eeg))?)\.fif(\.gz)?", path.name)
    names = [f"{stem}{mark}eve.fif" for stem in named.group(1, 2) for mark in "-_"] if named else []
    return next((file for file in map(path.with_name, names) if file.exists() or file.is_symlink()), None)


def sidecars_of(path: Path) -> set[Path]:
    """The files that are read with this recording."""
    found = _bids_sidecar(path, "channels.tsv"), _bids_sidecar(path, "events.tsv"), _mne_events_file(path)
    return {file.absolute() for file in found if file}


def _is_joined_from_parts(path: Path) -> bool:
    description = _bids_sidecar(path, "eeg.json")
    if description is None or not description.is_file():
        return False
    return bool(re.search(rb'"RecordingType"\s*:\s*"(epoched|discontinuous)"', description.read_bytes()))


def apply_sidecars(recording: Recording, path: Path, selection: Selection) -> None:
    if channels := _bids_sidecar(path, "channels.tsv"):
        _apply_channels(recording, channels)
    if isinstance(recording.data, mne.BaseEpochs):
        return
    if _is_joined_from_parts(path):
        recording.notes.append(
            "The JSON sidecar says that it is not continuous, and the filter runs across unmarked joins"
        )
    if table := _bids_sidecar(path, "events.tsv"):
        _apply_events(recording, table, selection)
    elif (file := _mne_events_file(path)) and not selection.marker_column:
        require_content(file)
        first = recording.data.first_samp
        rows = mne.read_events(file).tolist()
        recording.events = [Event(sample - first, code_text(code), 0, file.name) for sample, _, code in rows]
        recording.notes.append("The events were read from the -eve.fif file beside the recording")
