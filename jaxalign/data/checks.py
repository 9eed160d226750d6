"""Checks and conversions for the parts of a `Trials` value. Readers use them before the signals are in memory."""

import math
import numbers
from collections import Counter
from typing import Any

import numpy as np

from jaxalign.config.axes import looks_transposed
from jaxalign.config.options import positive
from jaxalign.data.limits import check_size
from jaxalign.data.naming import channel_key
from jaxalign.errors import InputError

BLOCK_VALUES = 2**18
"""Signals are handled in blocks of about this many values, so that no step needs a second copy of them."""


def trials_per_block(shape: tuple[int, ...]) -> int:
    return max(1, BLOCK_VALUES // (shape[1] * shape[2]))


def check_layout(shape: tuple[int, ...], dtype: np.dtype, ch_names: tuple[str, ...] | None) -> None:
    """Refuse signals that are not real numbers in the shape (trials, channels, times)."""
    if len(shape) != 3:
        raise InputError(f"X has the shape {shape}, expected three axes: (trials, channels, times).")
    if min(shape) < 1:
        raise InputError(f"X has the shape {shape}, expected at least one trial, channel and sample.")
    if dtype.kind == "c":
        raise InputError("X is complex, expected real signals; pass X.real if that part is the EEG.")
    if dtype.kind not in "fiu":
        raise InputError(f"X has the type {dtype}, expected numbers; convert it with X.astype('float32').")

    _, channels, times = shape
    swapped = f"X has the shape {shape}, which looks like (trials, times, channels); pass X.transpose(0, 2, 1)"
    if ch_names is None:
        if looks_transposed(channels, times):
            raise InputError(f"{swapped}, or give ch_names if it really has {channels} channels.")
    elif len(ch_names) == times != channels:
        raise InputError(f"{swapped}, since ch_names has {times} names.")
    elif len(ch_names) != channels:
        raise InputError(f"ch_names has {len(ch_names)} names but X has {channels} channels; give one name a channel.")
    for kind, count in zip(("trials", "channels", "samples in a trial"), shape, strict=True):
        check_size(kind, count)


def store_finite(
    block: np.ndarray,
    out: np.ndarray | None,
    rows: np.ndarray,
    subject: np.ndarray,
    ch_names: tuple[str, ...] | None,
) -> None:
    """Convert trials into the float32 array `out`, if any, and refuse those with a value that is not finite there.

    `rows` gives each trial's place in `subject`.
    """
    if out is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            out[...] = block
    finite = np.isfinite(block if out is None else out)
    if finite.all():
        return
    trial, channel, sample = np.unravel_index(finite.argmin(), finite.shape)
    row, value = rows[trial], block[trial, channel, sample]
    place = (
        f"subject {subject[row]}, trial {np.count_nonzero(subject[:row] == subject[row])} (row {row} of X, from 0), "
        f"channel {ch_names[channel] if ch_names else channel}"
    )
    if np.isfinite(value):
        raise InputError(f"X has {value:.3g} in {place}, too large for float32; rescale X or drop that trial.")
    raise InputError(f"X has {'NaN' if np.isnan(value) else value} in {place}; repair or drop that trial.")


def labels(name: str, values: Any, trials: int) -> np.ndarray:
    """A new array of one integer or one string per trial."""
    array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    if array.shape not in ((trials,), (trials, 1), (1, trials)):
        found = f"{len(array)} values" if array.ndim == 1 else f"the shape {array.shape}"
        raise InputError(f"{name} has {found} but X has {trials} trials; give one value per trial.")
    items = [_label(name, row, item) for row, item in enumerate(array.ravel().tolist())]
    if all(isinstance(item, int) and abs(item) < 2**63 for item in items):
        return np.array(items, np.int64)
    texts = [str(item) for item in items]
    check_size("characters in a name", max(map(len, texts)))
    return np.array(texts)


def targets(values: Any, trials: int) -> np.ndarray:
    """Like `labels` for `y`, which may also hold fractions. It then comes as floats."""
    items = np.asarray(values, dtype=object).ravel().tolist()
    are_finite = all(isinstance(item, numbers.Real) and math.isfinite(item) for item in items)
    if len(items) == trials and are_finite and not all(float(item).is_integer() for item in items):
        return np.array(items, float)
    for row, item in enumerate(items):
        if isinstance(item, numbers.Real) and not math.isfinite(item):
            _label("y", row, item)  # names the missing value, and not a fraction before it
    return labels("y", values, trials)


def _label(name: str, row: int, item: Any) -> int | str:
    item = item.item() if isinstance(item, np.generic) else item
    if isinstance(item, bytes):
        item = item.decode(errors="backslashreplace")
    if isinstance(item, int) or (isinstance(item, float) and item.is_integer()):
        return int(item)
    if isinstance(item, str) and item.strip():
        return item
    if isinstance(item, numbers.Real) and math.isfinite(item):
        raise InputError(f"{name} has {item} in row {row}, expected whole numbers or text; use {name}.astype(str).")
    shown = " ".join(repr(item).split())[:40]
    raise InputError(f"{name} has no usable value in row {row} ({shown}); give a number or text, or drop that trial.")


def group_names(name: str, values: Any, trials: int) -> np.ndarray:
    """One string per trial. A single value stands for all trials."""
    if np.isscalar(values) or getattr(values, "ndim", None) == 0:
        values = np.full(trials, values)
    return np.array(labels(name, values, trials).astype(str).tolist())


def check_counts(y: np.ndarray, subject: np.ndarray) -> None:
    check_size("classes", 0 if y.dtype.kind == "f" else len(np.unique(y)))
    check_size("subjects", len(np.unique(subject)))


def block_numbers(values: Any, trials: int) -> np.ndarray | None:
    """A new array of one whole number per trial, if there are any."""
    if values is None:
        return None
    blocks = labels("block", values, trials)
    if blocks.dtype.kind != "i":
        raise InputError("block holds text, expected a whole number per trial; number the blocks.")
    return blocks


def sampling_rate(value: Any) -> float | None:
    if value is None:
        return None
    array = np.asarray(value)
    if array.size != 1:
        raise InputError(f"sfreq has {array.size} values, expected one rate in Hz for all trials.")
    try:
        return float(positive(array.item()))
    except InputError as error:
        raise InputError(f"sfreq: {error}") from None


def channel_names(values: Any) -> tuple[str, ...] | None:
    if values is None:
        return None
    array = np.asarray(values, dtype=object).ravel()
    names = tuple(str(_label("ch_names", row, item)).strip() for row, item in enumerate(array))
    counts = Counter(map(channel_key, names))
    for name in names:
        if counts[channel_key(name)] > 1:
            raise InputError(f"the channel {name!r} is there more than once (spelling aside); give each its own name.")
    return names
