"""`Trials` as MNE's epochs."""

import json
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.selection import REGRESSION
from jaxalign.data import exports
from jaxalign.data.naming import channel_key
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError


def standard_montage() -> Any:
    """The 10-05 system. MNE is renaming its montages."""
    import mne

    name = next(one for one in ("spherical_1005", "standard_1005") if one in mne.channels.get_builtin_montages())
    return mne.channels.make_standard_montage(name)


def bare_epochs(trials: Trials, classes: np.ndarray) -> Any:
    """The values stand as microvolts. An event's code is its place among the `classes`, counted from 1.

    The labels of a regression stand in the metadata, and its events are all alike.
    """
    import mne

    if trials.sfreq is None or trials.ch_names is None:
        raise InputError("epochs need a rate and channel names; give the trials sfreq and ch_names.")
    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
    if "aligned" in trials.preprocessing:
        info["description"] = exports.ALIGNED + json.dumps(trials.preprocessing["aligned"])
    start = (trials.preprocessing.get("window") or [0])[0]
    columns = {} if trials.block is None else {exports.BLOCK: trials.block}
    if trials.task == REGRESSION:
        columns["label"] = trials.y
        codes = np.ones(len(trials), int)
        names = {"trial": 1}
    else:
        codes = 1 + np.searchsorted(classes, trials.y)
        names = {str(classes[code - 1]): int(code) for code in np.unique(codes)}
    events = np.stack([np.arange(len(trials)) * trials.X.shape[2], 0 * codes, codes], 1)
    metadata = pd.DataFrame(columns) if columns else None
    volts = 1e-6 * trials.X.astype(float)
    return mne.EpochsArray(volts, info, events, start, names, metadata=metadata, verbose="error")


def to_epochs(trials: Trials) -> Any:
    """With each trial's subject, session and run as metadata, the band, and the positions of known channels."""
    import mne

    epochs = bare_epochs(trials, trials.classes)
    with epochs.info._unlock():  # MNE has no public way to state a filter that was applied elsewhere
        for name, edge in zip(("highpass", "lowpass"), trials.preprocessing.get("band") or (), strict=False):
            epochs.info[name] = min(edge, epochs.info["sfreq"] / 2)
    metadata = pd.DataFrame({name: getattr(trials, name) for name in ("subject", "session", "run")})
    montage, ours = standard_montage(), {channel_key(name): name for name in epochs.ch_names}
    known = {channel_key(name): name for name in reversed(montage.ch_names)}
    aliases = {name: known[key] for key, name in ours.items() if key in known}
    with mne.use_log_level("error"):
        epochs.metadata = metadata if epochs.metadata is None else metadata.join(epochs.metadata)
        return epochs.set_montage(montage, match_alias=aliases, on_missing="ignore")
