"""Telling the axis of channels from that of time, where nothing names them."""

_MOST_CHANNELS = 350
USUAL_CHANNELS = 64


def looks_transposed(channels: int, times: int) -> bool:
    """Whether a trial of this shape is more likely `(times, channels)`. Short trials of a dense cap are not."""
    return channels > times and channels > min(_MOST_CHANNELS, max(USUAL_CHANNELS, 2 * times))
