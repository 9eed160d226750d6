"""MNE's annotations as events, and as the pauses of a recording."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxalign.data.files.events import Event, class_names

PAUSE = re.compile(r"(?i)boundary|new segment/.*|(bad|edge) boundary")
NO_EVENT = re.compile(r"(?i)(bad|edge)([\W_].*)?|boundary|new segment/.*")
_EQUAL_LENGTHS = 0.9  # the shortest over the longest


def _samples(raw: Any) -> np.ndarray:
    """Of each annotation, from the first sample of the data, rounded as `mne.events_from_annotations` does it."""
    annotations = raw.annotations
    samples = raw.time_as_index(annotations.onset, use_rounding=True, origin=annotations.orig_time)
    return samples - raw.first_samp if annotations.orig_time is None else samples


def pause_samples(raw: Any) -> list[int]:
    """The first sample after each pause."""
    texts = raw.annotations.description
    return sorted({sample for sample, text in zip(_samples(raw).tolist(), texts, strict=True) if PAUSE.fullmatch(text)})


def remarks_among(texts: Iterable[str], items: Sequence[str] | None) -> set[str]:
    """The annotations that are no events. `bad` is one if the option `events` names it, or if `good` is another."""
    texts = set(map(str, texts))
    remarks = {text for text in texts if NO_EVENT.fullmatch(text)}
    if items is None:
        opposites = {text.lower().replace("good", "bad") for text in texts if "good" in text.lower()}
        return {text for text in remarks if text.lower() not in opposites or text.startswith("BAD")}
    return remarks - set(class_names(items, (text for text in remarks if not PAUSE.fullmatch(text))))


def annotated_events(raw: Any, items: Sequence[str] | None) -> list[Event]:
    remarks = remarks_among(raw.annotations.description, items)
    lengths = np.round(np.nan_to_num(raw.annotations.duration) * raw.info["sfreq"]).astype(int)
    rows = zip(_samples(raw).tolist(), raw.annotations.description, lengths.tolist(), strict=True)
    events = [Event(sample, str(text).strip(), length) for sample, text, length in rows if text not in remarks]
    return _with_remnants(events, raw)


def _with_remnants(events: list[Event], raw: Any) -> list[Event]:
    """When a crop cuts into an annotation, MNE moves its onset to the new start. Only its length shows that."""
    starts, ends = {0, *pause_samples(raw)}, {*pause_samples(raw), raw.n_times}
    whole: dict[str, list[int]] = defaultdict(list)
    for event in events:
        end = event.sample + event.length
        if event.length > 1 and event.sample not in starts and ends.isdisjoint((end - 1, end, end + 1)):
            whole[event.code].append(event.length)
    all_whole = [length for lengths in whole.values() for length in lengths]

    def is_remnant(event: Event) -> bool:
        if event.sample not in starts:
            return False
        is_cropped = event.sample == 0 and raw.first_samp > 0
        others = whole.get(event.code) or (all_whole if is_cropped and event.length else [])
        if not others:
            return is_cropped and event.length > 1
        if min(others) >= _EQUAL_LENGTHS * max(others):
            return event.length < (min(others) - 1 if is_cropped else _EQUAL_LENGTHS * min(others))
        return is_cropped and event.length < max(others)

    return [event._replace(remnant=True) if is_remnant(event) else event for event in events]


def restore_bad_stretches(raw: Any) -> None:
    """In a BrainVision file, MNE writes `BAD_blink` as `Comment/BAD_blink`, and reads it back as a plain event."""
    comments = {text: text.removeprefix("Comment/") for text in map(str, raw.annotations.description)}
    raw.annotations.rename({text: bare for text, bare in comments.items() if bare != text and NO_EVENT.fullmatch(bare)})


def rename_to_pauses(raw: Any, codes: Iterable[str]) -> None:
    """For formats that mark a pause with a number."""
    raw.annotations.rename(dict.fromkeys(set(codes) & set(map(str, raw.annotations.description)), "boundary"))


def hide_from_mne(raw: Any, codes: Iterable[str]) -> None:
    """MNE drops what lies under any annotation that starts with `bad`, and leaves unfiltered what lies under `edge`.

    So this deletes the annotations that are events with these codes, and makes each edge a single moment.
    """
    annotations = raw.annotations
    hidden = set(codes)
    texts = [str(text).strip() for text in annotations.description]
    is_edge = np.array([text.lower().startswith("edge") for text in texts], bool)
    is_remark = np.array([bool(NO_EVENT.fullmatch(text)) for text in texts], bool)
    is_class = np.array([text in hidden for text in texts], bool)
    annotations.duration[is_edge] = 0
    annotations.delete(np.flatnonzero(is_class | (is_edge & ~is_remark)))


def mark_pauses(raw: Any) -> None:
    """Where the recording paused, no filter may run across, and no trial."""
    annotations, half = raw.annotations, 0.5 / raw.info["sfreq"]
    marked = set(zip(annotations.onset.tolist(), map(str, annotations.description), strict=True))
    earliest = raw.first_time + 3 * half
    latest = raw.first_time + raw.times[-1] + half / 2
    pauses = sorted({onset for onset, text in marked if PAUSE.fullmatch(text) and earliest < onset < latest})
    for text in ("BAD boundary", "EDGE boundary"):
        if onsets := [onset for onset in pauses if (onset, text) not in marked]:
            annotations.append(onsets, [0] * len(onsets), [text] * len(onsets))
