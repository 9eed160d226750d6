"""Which event codes are classes, if the user names none."""

from collections import Counter, defaultdict

import numpy as np

from jaxalign.data.files.recording_info import RecordingInfo
from jaxalign.data.naming import listed
from jaxalign.errors import InputError

_UNSCORED = ("sleep stage ?", "movement time")
_FEWEST_TRIALS = 8  # in a recording, of the codes that repeat, to tell a mark of its start or end from a class
_TRIAL_SECONDS = 3.0
_NEARLY_ALWAYS = 0.9


def _landmarks(infos: list[RecordingInfo], codes: tuple[str, ...]) -> set[str]:
    """The codes that only ever stand once in a recording, before its first trial or after its last."""
    inner: set[str] = set()
    for info in infos:
        names = info.trials(codes)[1]
        counts = Counter(names)
        repeated = [place for place, name in enumerate(names) if counts[name] > 1]
        has_trials = len(repeated) >= _FEWEST_TRIALS and not info.span
        inner.update(names[repeated[0] : repeated[-1] + 1] if has_trials else names)
    return set(codes) - inner if len(inner) > 1 else set()


def _refuse_steps_of_one_trial(infos: list[RecordingInfo], codes: tuple[str, ...]) -> None:
    """A fixation cross and its cue, or a stimulus and its response, come in close pairs with longer waits between."""
    leads: dict[str, list[bool]] = defaultdict(list)
    followers: dict[str, set[str]] = defaultdict(set)
    for info in infos:
        events, names = info.trials(codes)
        gaps = np.diff([event.sample for event in events]) / info.sfreq
        for place in range(1, len(gaps)):
            is_close = gaps[place] < _TRIAL_SECONDS and 1.5 * gaps[place] < gaps[place - 1]
            leads[names[place]].append(is_close and names[place + 1] != names[place])
            if leads[names[place]][-1]:
                followers[names[place]].add(names[place + 1])
    for code, found in leads.items():
        if len(found) >= _FEWEST_TRIALS and np.mean(found) >= _NEARLY_ALWAYS:
            raise InputError(
                f"the event {code} is closely followed by {listed(sorted(followers[code]), 4)} in each trial, so not "
                "all codes are classes; set events to those that are, as in 1=left,2=right, or set every_code."
            )


def classes_among(infos: list[RecordingInfo], codes: tuple[str, ...]) -> tuple[str, ...]:
    others = _landmarks(infos, codes) | {code for code in codes if code.lower() in _UNSCORED}
    classes = tuple(code for code in codes if code not in others) or codes
    _refuse_steps_of_one_trial([info for info in infos if not info.span], classes)
    return classes
