"""All that a pipeline knows of its trials besides their signals, and the sets of them that it works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxalign.alignment.artefacts import are_artefacts, channel_powers, without_artefacts
from jaxalign.alignment.reference_groups import ReferenceGroup, group_numbers, split
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Protocol
from jaxalign.config.selection import REGRESSION
from jaxalign.data.labels import are_of_people, stratified_parts
from jaxalign.data.mirror import Mirror, find_mirror
from jaxalign.data.naming import listed, natural_order
from jaxalign.data.trials import Trials
from jaxalign.errors import InputError
from jaxalign.runtime.seeds import generator

_LEVELS = ("subject", "session", "run")
_ONE_OUTPUT = np.array(["value"])


class Fold(NamedTuple):
    """The trials that one model may train on, and those that it is tested on.

    Attributes:
        name: With the seed, it decides the validation split, the starting weights and the order of trials.
        train: The trials for training and validation.
        test: The targets' trials, those for calibration among them.
        identity: Tells the weights of the user's own fold from those of another fold of this name.
        is_named: If not, the seed alone decides the validation split.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    identity: str = ""
    is_named: bool = True

    @property
    def names_of_its_split(self) -> tuple[str, ...]:
        return (self.name,) if self.is_named else ()


def stratified(labels: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """A mask of `count` random trials, with each class's share as near to its share of all as can be."""
    order = random.permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    evenly_spaced = ((np.arange(count) + 0.5) * len(labels) / max(count, 1)).astype(int)
    mask = np.zeros(len(labels), bool)
    mask[order[evenly_spaced]] = True
    return mask


def grouped(trials: np.ndarray, *columns: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
    """The trials of each combination of values, in order of appearance."""
    found: dict[tuple[str, ...], list[int]] = {}
    for trial, *key in zip(trials.tolist(), *(column[trials].tolist() for column in columns), strict=True):
        found.setdefault(tuple(key), []).append(trial)
    return {key: np.array(members) for key, members in found.items()}


def reference_groups(trials: np.ndarray, names: "Trials | Cohort", by: str | int) -> list[ReferenceGroup]:
    """The sets of trials that share a reference, for a value of `align_by`. None spans two subjects."""
    levels = _LEVELS[: _LEVELS.index(by if isinstance(by, str) else "session") + 1]
    groups = []
    for key, members in grouped(trials, *(getattr(names, level) for level in levels)).items():
        name = ", ".join(f"{level} {value!r}" for level, value in zip(levels, key, strict=True))
        groups += split(name, members, by if isinstance(by, int) else None)
    return groups


def _check_labels(trials: Trials, protocol: Protocol) -> None:
    if trials.task == REGRESSION and not np.ptp(trials.y):
        raise InputError(f"all trials have the label {trials.y[0]:g}; a regression needs labels that differ.")
    if len(trials.classes) == 1:
        raise InputError(f"all trials have the class {trials.classes.tolist()[0]!r}; a study needs two classes.")
    if protocol.scores_people and not are_of_people(trials.y, trials.subject):
        raise InputError("score_by person needs several subjects with one label each; leave it out, or set label.")


def _notes_on_classes(trials: Trials, labels: np.ndarray) -> Iterator[str]:
    counts = np.bincount(labels)
    lacking = [name for name in trials.subjects if len(np.unique(labels[trials.subject == name])) < len(counts)]
    if lacking:
        yield f"Not every class has a trial in subject {listed(lacking)}."


def _notes_on_visits(trials: Trials) -> Iterator[str]:
    """Labels that were taken at each visit, such as ages, are nearly those of people."""
    sessions = np.char.add(np.char.add(trials.subject, "/"), trials.session)
    if are_of_people(trials.y, sessions) and not are_of_people(trials.y, trials.subject):
        yield (
            "A subject's label differs between sessions, so trials are scored rather than people, and r2 and the "
            "correlation follow the change within each subject. To score people, give each one label or one session."
        )


def _notes_on_silence(trials: Trials, silent: np.ndarray) -> Iterator[str]:
    if silent.any():
        places = [f"{row} (subject {trials.subject[row]})" for row in np.flatnonzero(silent)]
        yield f"There is no signal in trial {listed(places)}. Only networks train on such trials; all are scored."


def _notes_on_blocks(trials: Trials, protocol: Protocol) -> Iterator[str]:
    if trials.block is not None and protocol.calibration_trials:
        yield (
            f"Calibration takes the first {protocol.calibration_trials} windows of each session and the rest of their "
            "blocks, so that no scored window is the neighbour of one that calibrates."
        )


def _kept_and_calibrating(trials: Trials, labels: np.ndarray, protocol: Protocol) -> tuple[np.ndarray, np.ndarray]:
    everything = np.arange(len(labels))
    count = protocol.calibration_trials
    kept = []
    calibrates = np.zeros(len(labels), bool)
    for (subject, session), members in grouped(everything, trials.subject, trials.session).items():
        if protocol.whole_groups_of and len(members) > protocol.whole_groups_of:
            spare = len(members) % protocol.whole_groups_of
            members = members[~stratified(labels[members], spare, generator(0, "spare", subject, session))]
        calibrating = members[:count]
        if trials.block is not None:  # a block that calibration has begun calibrates to its end
            calibrating = members[np.isin(trials.block[members], trials.block[calibrating])]
        if len(calibrating) == len(members):
            raise InputError(
                f"subject {subject!r}, session {session!r} has {len(members)} trials, so "
                f"{max(count, len(calibrating))} for calibration leave none to score; lower calibration."
            )
        kept.append(members)
        calibrates[calibrating] = True
    for (subject,), members in grouped(everything, trials.subject).items():
        sessions = list(grouped(members, trials.session).values())
        if len(sessions) <= protocol.calibration_sessions:
            raise InputError(
                f"subject {subject!r} has {len(sessions)} sessions, so none is left to score; lower "
                "calibration_sessions."
            )
        for first in sessions[: protocol.calibration_sessions]:
            calibrates[first] = True
    return np.sort(np.concatenate(kept)), calibrates


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    """Whose each trial is, its label, and its part in the study. The columns have an entry per trial.

    A regression has `values`. All its trials count as one class, which stands for a model's one output.
    """

    name: str
    classes: np.ndarray
    labels: np.ndarray  # positions in `classes`
    subject: np.ndarray
    session: np.ndarray
    run: np.ndarray
    kept: np.ndarray  # indices of the trials that take part
    calibrates: np.ndarray  # among the first trials of its session, or in a first session, so never scored
    silent: np.ndarray  # flat on every channel
    values: np.ndarray | None = None  # the labels of a regression
    by_person: bool = False  # whether each subject has one label, and is split and scored as one
    powers: np.ndarray | None = None  # by which artefacts are known, if they are skipped
    block: np.ndarray | None = None  # as in `Trials`
    part: np.ndarray | None = None  # if folds divide sessions, the number of the fold that tests the trial
    calibration_trials: int = 0  # how many a session has
    by_sessions: bool = False  # whether whole sessions calibrate
    came_aligned: bool = False  # whether the signals are an export that was aligned with all trials of each group
    sfreq: float | None = None
    ch_names: tuple[str, ...] | None = None
    band: tuple[float, ...] | None = None  # the pass band, if the user chose one
    mirrors: dict[tuple[str, ...], Mirror | None] = field(default_factory=dict)  # by the pipelines' settings
    mirror: Mirror | None = None  # that of one pipeline
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_trials(
        cls,
        trials: Trials,
        protocol: Protocol,
        pipelines: Sequence[PipelineSpec] = (),
        band: tuple[float, ...] | None = None,
    ) -> Self:
        """With all that `for_pipeline` needs for any of these pipelines."""
        _check_labels(trials, protocol)
        values = trials.y if trials.task == REGRESSION else None
        classes = trials.classes if values is None else _ONE_OUTPUT
        labels = np.searchsorted(classes, trials.y) if values is None else np.zeros(len(trials), int)
        kept, calibrates = _kept_and_calibrating(trials, labels, protocol)
        silent = np.array([(trial == trial[:, :1]).all() for trial in trials.X]) & (trials.X.shape[2] > 1)
        class_names = [str(name) for name in classes]
        mirrors = {}
        notes = []
        for setting in dict.fromkeys(pipeline.preparation.mirror for pipeline in pipelines):
            mirrors[setting], its_notes = find_mirror(setting, trials.ch_names, class_names)
            notes += its_notes
        skips_artefacts = any(pipeline.grouping.skip_artefacts for pipeline in pipelines)
        return cls(
            name=trials.name,
            classes=classes,
            labels=labels,
            values=values,
            by_person=protocol.scores_people,
            subject=trials.subject,
            session=trials.session,
            run=trials.run,
            kept=kept,
            calibrates=calibrates,
            silent=silent,
            powers=channel_powers(trials.X) if skips_artefacts else None,
            block=trials.block,
            calibration_trials=protocol.calibration_trials,
            by_sessions=protocol.calibration_sessions > 0,
            came_aligned="aligned" in trials.preprocessing,
            sfreq=trials.sfreq,
            ch_names=trials.ch_names,
            band=band,
            mirrors=mirrors,
            notes=[
                *notes,
                *(() if protocol.scores_people else _notes_on_classes(trials, labels)),
                *(_notes_on_visits(trials) if trials.task == REGRESSION else ()),
                *_notes_on_silence(trials, silent),
                *_notes_on_blocks(trials, protocol),
            ],
        )

    @classmethod
    def from_labels(cls, y: np.ndarray, classes: np.ndarray | None, sfreq: float | None) -> Self:
        """Trials of which nothing is known but their label. A regression has no `classes`."""
        one_name = np.full(len(y), "0")
        nowhere = np.zeros(len(y), bool)
        return cls(
            name="trials",
            classes=_ONE_OUTPUT if classes is None else classes,
            labels=np.zeros(len(y), int) if classes is None else np.searchsorted(classes, y),
            values=y if classes is None else None,
            subject=one_name,
            session=one_name,
            run=one_name,
            kept=np.arange(len(y)),
            calibrates=nowhere,
            silent=nowhere,
            sfreq=sfreq,
        )

    def skipping_artefacts(self, skips: bool) -> Self:
        return self if skips or self.powers is None else replace(self, powers=None)

    def for_pipeline(self, pipeline: PipelineSpec) -> Self:
        """With the pipeline's mirror, and without knowledge of artefacts unless it skips them."""
        cohort = self.skipping_artefacts(pipeline.grouping.skip_artefacts)
        mirror = self.mirrors.get(pipeline.preparation.mirror)
        return cohort if mirror is None else replace(cohort, mirror=mirror)

    @property
    def predicts_numbers(self) -> bool:
        return self.values is not None

    @property
    def targets(self) -> np.ndarray:
        """What is to be predicted: class numbers, or the values of a regression."""
        return self.labels if self.values is None else self.values

    @cached_property
    def subjects(self) -> tuple[str, ...]:
        return natural_order(np.unique(self.subject))

    @cached_property
    def session_numbers(self) -> np.ndarray:
        """A number for each session of each subject."""
        return group_numbers(self.sessions(self.kept).values(), len(self.labels))

    def of(self, *subjects: str) -> np.ndarray:
        """The kept trials of these subjects."""
        return self.kept[np.isin(self.subject[self.kept], subjects)]

    def subjects_of(self, trials: np.ndarray) -> list[str]:
        present = set(self.subject[trials].tolist())
        return [subject for subject in self.subjects if subject in present]

    def scored(self, trials: np.ndarray) -> np.ndarray:
        return trials[~self.calibrates[trials]]

    def calibration(self, trials: np.ndarray) -> np.ndarray:
        return trials[self.calibrates[trials]]

    def sessions(self, trials: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        return grouped(trials, self.subject, self.session)

    def calibration_units(self, trials: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        """The sets of trials that share their calibration trials: sessions, or subjects."""
        return grouped(trials, self.subject) if self.by_sessions else self.sessions(trials)

    def reference_groups(self, align_by: str | int, calibrated: bool = False) -> list[ReferenceGroup]:
        """The sets of trials that share a reference. If `calibrated`, it comes from their calibration trials alone."""
        if calibrated:
            groups = reference_groups(self.kept, self, "subject" if self.by_sessions else "session")
            groups = [group._replace(reference=self.calibrates[group.trials]) for group in groups]
        else:
            parts = [self.kept] if self.part is None else grouped(self.kept, self.part).values()
            groups = [group for trials in parts for group in reference_groups(trials, self, align_by)]
        return groups if self.powers is None else [without_artefacts(group, self.powers) for group in groups]

    def stretches(self, trials: np.ndarray, count: int) -> list[np.ndarray]:
        """At most this many runs of successive trials, of about equal length. None divides a block."""
        if self.block is None:
            return np.array_split(trials, min(count, len(trials)))
        blocks = list(grouped(trials, self.block).values())
        runs = np.array_split(np.arange(len(blocks)), min(count, len(blocks)))
        return [np.concatenate([blocks[number] for number in run]) for run in runs]

    def inner_parts(self, trials: np.ndarray, count: int) -> list[np.ndarray]:
        """At most so many parts of these trials: of whole subjects, else of sessions, else stretches of one session."""
        units = list(grouped(trials, self.subject).values())
        if len(units) == 1:
            units = list(self.sessions(trials).values())
        if len(units) == 1:
            units = self.stretches(trials, count)
        count = min(count, len(units))
        part_of = np.arange(len(units)) % count
        if self.by_person:
            part_of = stratified_parts(self.targets[[unit[0] for unit in units]], count)
        members = [[units[unit] for unit in np.flatnonzero(part_of == part)] for part in range(count)]
        return [np.sort(np.concatenate(some)) for some in members]

    def as_scored(self, trials: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The targets and the outputs of these trials, or of their subjects if a subject's trials vote."""
        if not self.by_person:
            return self.targets[trials], outputs
        people = grouped(np.arange(len(trials)), self.subject[trials]).values()
        first_trials = trials[[rows[0] for rows in people]]
        return self.targets[first_trials], np.array([outputs[rows].mean(0) for rows in people])

    def mean_label(self, trials: np.ndarray) -> float:
        """In a regression. If the labels belong to people, each counts once."""
        targets, _ = self.as_scored(trials, np.zeros(len(trials)))
        return float(targets.mean())

    def _validation_blocks(self, trials: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
        """A mask of the trials of random whole blocks. Each class keeps a block to train on.

        If the labels belong to people, a block is a person.
        """
        block = self.subject if self.by_person else self.block
        assert block is not None
        blocks, first_trials = np.unique(block[trials], return_index=True)
        labels = self.labels[trials[first_trials]]
        spare = np.ones(len(blocks), bool)
        for label in np.unique(labels):
            spare[random.choice(np.flatnonzero(labels == label))] = False
        if not spare.any():
            raise InputError(
                "the training trials hold one block or person of each class, and validation needs a whole one of "
                "its own; set validation to 0."
            )
        count = min(max(round(share * len(blocks)), 1), spare.sum())
        chosen = stratified(self.targets[trials[first_trials[spare]]], count, random)
        return np.isin(block[trials], blocks[spare][chosen])

    def without_artefacts(self, trials: np.ndarray) -> np.ndarray:
        """These training trials, each judged among those of its session and class. No other trial has a say."""
        if self.powers is None or not len(trials):
            return trials
        alike = grouped(trials, self.subject, self.session, self.labels).values()
        artefacts = np.concatenate([members[are_artefacts(self.powers[members])] for members in alike])
        return trials[~np.isin(trials, artefacts)]

    def split(self, trials: np.ndarray, share: float, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Training and validation trials, without artefacts. Each side gets at least one, unless the share is 0."""
        trials = self.without_artefacts(trials)
        if (self.by_person or self.block is not None) and share > 0:
            validates = self._validation_blocks(trials, share, random)
        else:
            count = min(max(round(share * len(trials)), int(share > 0)), len(trials) - 1)
            validates = stratified(self.targets[trials], count, random)
        return trials[~validates], trials[validates]
