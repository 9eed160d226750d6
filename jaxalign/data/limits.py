"""The largest sizes that data may have, whatever its source. Readers check them before they unpack or filter."""

from jaxalign.errors import InputError

LIMITS = {
    "channels": (2_048, "choose some with channels, or save fewer"),
    "samples in a trial": (1_000_000, "cut shorter trials, or lower the rate"),
    "trials": (10_000_000, "use fewer subjects, or a longer window_step"),
    "classes": (4_096, "check that y holds the classes"),
    "subjects": (100_000, "check that subject names people"),
    "characters in a name": (1_000, "shorten it"),
    "arrays": (1_000, "save only the trials and what describes them"),
}
"""For each kind of thing, the most that there may be, and what to do about more."""


def check_size(kind: str, count: float) -> None:
    most, advice = LIMITS[kind]
    if count > most:
        raise InputError(f"the data has {count:,.0f} {kind}, and the limit is {most:,}; {advice}.")


def check_window(window: tuple[float, float], *rates: float | None) -> None:
    """For trials that are still to be cut, at the recorded rate and at the one that is asked for."""
    check_size("samples in a trial", (window[1] - window[0]) * max(rate or 0 for rate in rates))
