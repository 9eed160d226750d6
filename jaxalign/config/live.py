"""The settings of live decoding."""

from dataclasses import dataclass

from jaxalign.config.options import Options, boolean, choice, integer, option, positive, real, several
from jaxalign.config.selection import event_names
from jaxalign.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Live(Options):
    """Which streams a live decoder reads and writes."""

    eeg: str | None = option(None, str, "NAME", "name or source id of the EEG (default: the only stream of EEG)")
    markers: str | None = option(None, str, "NAME", "a stream whose markers start the trials")
    events: tuple[str, ...] | None = option(
        None, event_names, "LIST", "the markers that start a trial (default: the training's events, or else all)"
    )
    every: float | None = option(
        None,
        real("0.01 s or more", lambda seconds: seconds >= 0.01),
        "S",
        "without markers, a trial every S seconds (default: its length)",
    )
    half_life: float | None = option(None, positive, "N", "halve a trial's weight in the alignment after N more")
    calibration: str | None = option(None, str, "RECORDING", "align by this recording of the person, with all classes")
    accept: tuple[str, ...] | None = option(
        None, several(choice("dead-channel", "level")), "LIST", "decode in spite of: dead-channel, level"
    )
    interpolate: bool = option(
        False, boolean, "", "make the channels that the stream lacks, or that are flat, from others"
    )
    recorded_rate: float | None = option(None, positive, "HZ", "the true rate of a stream that states another, or none")
    name: str | None = option(
        None, str, "NAME", "publish the probabilities under this name, for anybody on the network to read"
    )
    trials: int | None = option(None, integer(1), "N", "stop after this many trials (default: at Ctrl-C)")
    timeout: float | None = option(
        None, positive, "S", "give up on a stream that is missing, or EEG that is silent, for so long"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.every and self.markers:
            raise InputError("every and markers are two ways to start a trial; leave one out.")
        if self.events and not self.markers:
            raise InputError("events are read from a stream of markers; set markers to its name.")
