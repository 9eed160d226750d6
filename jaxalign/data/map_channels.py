"""Arrays and epochs from one cap onto another, for those who load their data themselves."""

from typing import Any

import numpy as np

from jaxalign.data.caps import Cap, cap_matrix
from jaxalign.errors import InputError


def _mapped_epochs(epochs: Any, cap: Cap) -> Any:
    import mne

    recorded = Cap.of(epochs.info)
    matrix = cap_matrix(recorded, cap, bad=epochs.info["bads"])
    x = matrix @ epochs.get_data(list(recorded.names))
    info = mne.create_info(list(cap.names), epochs.info["sfreq"], "eeg")
    with info._unlock():  # MNE has no public way to state a filter that was applied elsewhere
        for name in ("highpass", "lowpass", "custom_ref_applied", "description"):
            info[name] = epochs.info[name]
    if cap.positions:
        montage = mne.channels.make_dig_montage(dict(cap.positions), coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return mne.EpochsArray(
        x,
        info,
        epochs.events,
        epochs.tmin,
        epochs.event_id,
        metadata=epochs.metadata,
        on_missing="ignore",
        verbose="error",
    )


def map_channels(x: Any, cap: Any, ch_names: Any = None) -> Any:
    """Map signals from the cap that recorded them onto another one.

    A channel that both caps have is kept as it is. The others are interpolated by MNE's spherical splines, so the rank
    of the result is at most the number of recorded channels. The reference stays that of the recording.

    Args:
        x: Signals `(..., channels, times)`, or `mne.Epochs`, whose EEG channels are used unless they are marked as bad.
        cap: The wanted channels: their names, the name of a montage of MNE's, a `DigMontage` or an `Info`.
        ch_names: The channels of an array, in any of those forms.

    Returns:
        An array `(..., channels of the cap, times)`, or new epochs for epochs.

    Raises:
        InputError: If `ch_names` does not fit the array, if a channel to interpolate has no position, or if it lies
            over 55 degrees from the nearest recorded one.

    Examples:
        >>> import jaxalign, numpy as np
        >>> x = np.random.default_rng(0).normal(size=(20, 4, 100))
        >>> mapped = jaxalign.map_channels(x, cap="C3,C1,Cz,C2,C4", ch_names="C3,Cz,C4,Pz")
        >>> mapped.shape, np.array_equal(mapped[:, 2], x[:, 1])
        ((20, 5, 100), True)

    References:
        Perrin, Pernier, Bertrand and Echallier (1989), Spherical splines for scalp potential and current density
        mapping.
    """
    if hasattr(x, "drop_log"):
        if ch_names is not None:
            raise InputError("epochs name their own channels; leave ch_names out.")
        return _mapped_epochs(x, Cap.of(cap))
    if ch_names is None:
        raise InputError("expected mne.Epochs, or an array and its ch_names; for other data, use load with cap.")
    signals = np.asarray(x)
    recorded = Cap.of(ch_names)
    if signals.ndim < 2 or signals.shape[-2] != len(recorded.names):
        raise InputError(
            f"got shape {signals.shape}, expected signals (..., {len(recorded.names)}, times) with a row for each "
            "EEG channel of ch_names."
        )
    return (cap_matrix(recorded, cap) @ signals).astype(np.result_type(signals.dtype, np.float32))
