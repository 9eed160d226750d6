"""A fitted pipeline together with the preprocessing that its input needs."""

import contextlib
import copy
import functools
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from jaxalign.config.alignment import parse_alignments
from jaxalign.config.method import parse_models
from jaxalign.config.options import boolean, named
from jaxalign.config.selection import Names, Selection, SelectionKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.config.typed import Methods
from jaxalign.data.caps import Cap
from jaxalign.data.mapping import REPAIRED, interpolated_in
from jaxalign.data.sources import has_events
from jaxalign.data.trials import Trials
from jaxalign.decoding import tables
from jaxalign.decoding.contents import Contents
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.decoding.one_state import FEWEST_TRIALS
from jaxalign.decoding.screening import Screen, accepted_doubts
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import as_array
from jaxalign.pipeline.cohort import grouped, reference_groups
from jaxalign.pipeline.fitted import FittedPipeline, Step
from jaxalign.runtime.forks import refuse_forked_process
from jaxalign.storage import decoder_file

STANDARDISED = (
    "Other channels are interpolated than in training, so the model's features are standardised by the session's."
)


def _sessions(trials: Trials) -> list[np.ndarray]:
    return list(grouped(np.arange(len(trials)), trials.subject, trials.session).values())


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """A trained pipeline that decodes subjects whom it has not seen.

    It holds the preprocessing, the alignment and the model, so it can decode a recording as it is.
    `train_decoder` makes one, and `Decoder.load` opens one from its file.

    Attributes:
        classes: The labels, in the order of the probabilities. A decoder that predicts a number has none.

    Examples:
        >>> import jaxalign
        >>> trials = jaxalign.load("simulated", subjects="1-2", channels="C3,Cz,C4", causal=True)
        >>> jaxalign.train_decoder(trials, model="csp-lda", progress=False).save("motor.decoder")
        >>> decoder = jaxalign.Decoder.load("motor.decoder")
        >>> session = jaxalign.load("simulated", subjects=3, channels="C3,Cz,C4", causal=True).X[:48]
        >>> decoder.predict(session).columns[-3:].tolist()
        ['predicted', 'p_left_hand', 'p_right_hand']
        >>> step = decoder.stream()  # or trial by trial
        >>> probabilities, flagged = step(session[0])
        >>> probabilities.shape, flagged
        ((2,), False)
    """

    classes: tuple[Any, ...]
    _input: InputSpec
    _align_by: str | int
    _screen: Screen
    _contents: Contents | str  # of its file, or the reason why it can have none
    _methods: Sequence[dict[str, Any]]

    @property
    def _pipeline(self) -> FittedPipeline:
        return self._screen.pipeline

    @property
    def ch_names(self) -> tuple[str, ...] | None:
        """The names of the channels that it needs, in order, or None if the training trials had no names."""
        return self._input.ch_names

    @property
    def methods(self) -> list[dict[str, Any]]:
        """For each model of the vote, its `pipeline` and `seed`, what a search `chose`, and all `arguments` by part.

        It is empty for a file of a release that did not record them.
        """
        return copy.deepcopy(list(self._methods))

    def __repr__(self) -> str:
        count = 1 if isinstance(self._contents, str) else len(self._contents.header["network"]["members"])
        return f"<Decoder of {list(self.classes) or 'a number'}: {count} models>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the decoder to one file, without pickle.

        Of your own network or alignment, the file holds the weights and not the code.

        Args:
            path: The file to write.

        Raises:
            InputError: If the decoder holds something that only pickle could store, such as a scikit-learn estimator.
        """
        if isinstance(self._contents, str):
            raise InputError(f"this decoder cannot be saved, since {self._contents}; use it in this process.")
        decoder_file.write(Path(path).expanduser(), self._contents.header, self._contents.arrays)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        model: Methods | None = None,
        align: Methods | None = None,
        import_code: bool = False,
    ) -> Self:
        """Open a decoder's file.

        No code that the file names is imported, unless you set `import_code`.

        Args:
            path: The file that `save` or `train_decoder` wrote.
            model: Your own network, as you gave it to `train_decoder`, if the decoder has one.
            align: Your own alignment, as you gave it to `train_decoder`, if the decoder has one.
            import_code: Import your network and alignment from where they were in training. That runs code that the
                file names, so set it only for a file that you trust.

        Returns:
            The decoder.

        Raises:
            InputError: If the file is damaged, or if your code is missing or gives other results than in training.
        """
        refuse_forked_process()
        models = named("model", parse_models, model) if model is not None else ()
        alignments = named("align", parse_alignments, align) if align is not None else ()
        own_models = [one for one in models if one.is_own]
        own_alignments = [one.method for one in alignments if one.method.is_own]
        path = Path(path).expanduser()
        contents = Contents(*decoder_file.read(path))
        header = contents.header
        try:
            pipeline = contents.pipeline(own_models, own_alignments, import_code)
            input_spec = InputSpec.from_header(header)
            screen = contents.screen(pipeline)
            methods = header.get("origin", {}).get("methods", [])
            return cls(tuple(header["classes"]), input_spec, header["alignment"]["align_by"], screen, contents, methods)
        except InputError:
            raise
        except Exception as error:  # Flax raises its own kinds for variables that do not fit
            raise decoder_file.damaged(path, error) from None

    def _interpolating(self, interpolate: Any) -> Self:
        if not named("interpolate", boolean, interpolate):
            return self
        return replace(self, _input=replace(self._input, maps=True, flat_channels="repair"))

    @functools.cached_property
    def _standardising(self) -> Self:
        """This decoder as under `adabn`, if it takes statistics from each session anyway, and its model allows it."""
        pipeline = self._pipeline
        aligns_sessions = not pipeline.alignment.is_identity and self._align_by != "subject"
        if pipeline.adabn or not (aligns_sessions and pipeline.predictor.adapter.jittable):
            return self
        try:
            pipeline.predictor.check_adaptable(pipeline.variables, (1, *pipeline.aligned_shape))
        except InputError:
            return self
        return replace(self, _screen=replace(self._screen, pipeline=replace(pipeline, adabn=True)))

    def _for_recordings_without(self, interpolated: list[list[str]]) -> Self:
        """The decoder for recordings that lack these channels.

        No alignment can fill the directions that are empty in them, or empty those that were so in training. That
        shifts the features of all trials alike, and so the predictions towards one class.
        """
        is_like_training = len(interpolated) == 1 and interpolated == self._input.interpolated
        return self if is_like_training else self._standardising

    def stream(
        self,
        half_life: float | None = None,
        *,
        calibration: Any = None,
        accept: Names | None = None,
        ch_names: Any = None,
        interpolate: bool = False,
    ) -> Step:
        """Start decoding one session trial by trial.

        Each trial must be preprocessed like the training trials, and not aligned.
        It is aligned by the trials so far, at a constant cost.
        If your own alignment has no running update, it is fitted anew to the last 300 trials at each step.

        Args:
            half_life: The number of trials after which a trial's weight has halved. By default nothing is forgotten.
            calibration: A recording of this person with all classes, or its trials. The alignment then comes from it
                and from the present trial, so that a long stretch of one class is not aligned away.
            accept: Decode in spite of a `"dead-channel"`, or of signals whose `"level"` is unlike the training's.
            ch_names: The channels of the trials to come, as names or as MNE's `Info` (default: the decoder's).
            interpolate: Make the decoder's channels that a trial lacks, or that are flat in it, from its others.

        Returns:
            A function from the session's next trial `(channels, times)` to a pair of its probabilities `(classes,)` and
                whether it was flagged. A trial is flagged if it is not finite, if a channel is dead, if it is over 100
                times stronger or weaker in power than the earlier ones, or if the decoder cannot take its level. It
                then gets equal probabilities. In a regression, the one output is the number, or NaN if it is flagged.

        Raises:
            InputError: If `half_life` is set and the alignment has no running update, or if the calibration or the
                channels do not fit the decoder.
        """
        refuse_forked_process()
        decoder = self._interpolating(interpolate)
        input_spec = decoder._input
        if ch_names is None and not input_spec.maps:
            return decoder._stream(half_life, calibration, accept)
        recorded = input_spec.cap if ch_names is None else Cap.of_all_channels(ch_names)
        bad = ch_names["bads"] if isinstance(ch_names, Mapping) else ()
        order, channel_map = input_spec.channel_map(recorded, bad)
        step = decoder._for_recordings_without([channel_map.interpolated])._stream(half_life, calibration, accept)

        def mapped_step(trial: Any) -> tuple[np.ndarray, bool]:
            x = np.asarray(as_array(trial))
            if x.ndim != 2 or len(x) != len(recorded.names):
                raise InputError(
                    f"got a trial of the shape {x.shape}, expected ({len(recorded.names)}, times); set ch_names to "
                    "its channels."
                )
            return step(input_spec.referenced(channel_map(x[order])))

        return mapped_step

    def _stream(self, half_life: float | None, calibration: Any, accept: Names | None) -> Step:
        """For trials that have the decoder's channels."""
        accepted = accepted_doubts(accept)
        calibrating = self._calibration(calibration, {}, accepted, online=True)
        step = self._screen.screening(self._step(half_life, calibrating), accepted)
        return lambda trial: step(np.asarray(self._input.without_baseline(as_array(trial))))

    def _step(self, half_life: float | None, calibration: np.ndarray | None) -> Step:
        if half_life is not None and calibration is not None:
            raise InputError("a calibration fixes the alignment, and half_life lets it follow the trials; choose one.")
        step = self._pipeline.stream(self._input.shape, self._pipeline.usual_stream(half_life), None, calibration)
        step(np.zeros(self._input.shape))  # compiles; a silent trial is flagged, and leaves the state alone
        return step

    def _screened(
        self, data: Any, selection: dict[str, Any], accepted: Collection[str], online: bool, lacks_events: bool
    ) -> tuple[Trials, np.ndarray, list[str]]:
        """The trials in the training's unit, a mask of those with a dead channel, and notes.

        With `lacks_events`, the data need not have every event, as a recording of one class has not.
        """
        if lacks_events and has_events(data):
            selection = self._input.with_present_events(data, self.classes, selection, online)
        trials = self._input.load(data, self.classes, dict(selection), online=online)
        sessions = _sessions(trials)
        as_recorded = trials
        if self._input.steps.get("average_reference") and has_events(data):  # it would give a dead channel a signal
            as_recorded = self._input.load(data, self.classes, selection | {"average_reference": False}, online=online)
        dead = self._screen.with_dead_channels(as_recorded, sessions, accepted)
        notes = [*trials.notes, *self._screen.convert_units(trials, sessions, accepted)]
        if dead.any():
            notes.append(f"A channel is flat in {dead.sum()} of the trials, which get no prediction.")
        return trials, dead, notes

    def _calibration_recording(
        self, data: Any, selection: dict[str, Any], accepted: Collection[str], online: bool
    ) -> Trials:
        """All its trials count, so the options that chose among those of the other recording do not apply."""
        selection = {name: value for name, value in selection.items() if name not in ("classes", "runs")}
        events = selection.pop("events", None)
        readings: list[dict[str, Any]] = [{}]
        if has_events(data):
            names_several = events is not None and len(Selection.parsed("events", events)) > 1
            readings = [*([{"events": events}] if names_several else []), {}, {"events": None}]
        for reading in readings[:-1]:
            with contextlib.suppress(InputError):
                return self._sound_trials(data, selection | reading, accepted, online)
        return self._sound_trials(data, selection | readings[-1], accepted, online)

    def _sound_trials(self, data: Any, selection: dict[str, Any], accepted: Collection[str], online: bool) -> Trials:
        trials, dead, _ = self._screened(data, selection, accepted, online, lacks_events=True)
        return trials[~dead]

    def _calibration(
        self, data: Any, selection: dict[str, Any], accepted: Collection[str], online: bool
    ) -> np.ndarray | None:
        if data is None:
            return None
        is_list = isinstance(data, list) and len(data) > 0
        try:
            parts = [
                self._calibration_recording(one, selection, accepted, online) for one in (data if is_list else [data])
            ]
            x = np.concatenate([part.X for part in parts])
            if any(len(part.subjects) > 1 for part in parts) or len(x) < 2:
                raise InputError("expected two trials or more, all of one person; give that person's recordings.")
            if self._pipeline.adapts and "one-class" not in accepted:
                joined = Trials(x, np.concatenate([part.y.astype(str) for part in parts]), parts[0].subject[0])
                self._screen.refuse_one_class(joined, [np.arange(len(x))], self.classes)
        except InputError as error:
            raise InputError(f"calibration: {error}") from None
        return x

    def _refuse_aligning_by_itself(self, trials: Trials, accepted: Collection[str], online: bool) -> None:
        if not self._pipeline.adapts:
            return
        groups = sessions = _sessions(trials)
        if online:
            groups = [rows for rows in sessions if len(rows) >= FEWEST_TRIALS]
        elif self._align_by == "subject" and not self._pipeline.takes_session_statistics:
            groups = list(grouped(np.arange(len(trials)), trials.subject).values())
        if any(len(rows) < 2 for rows in groups):
            raise InputError(
                "a single trial cannot be aligned by itself; give a whole session or calibration, or decode online."
            )
        if "one-class" not in accepted:
            self._screen.refuse_one_class(trials, groups, self.classes)
        if online and "sorted" not in accepted:
            self._screen.refuse_sorted(trials, sessions)

    def _at_once(self, trials: Trials, calibration: np.ndarray | None) -> np.ndarray:
        if calibration is not None:
            return self._pipeline.predict_calibrated(trials.X, calibration)
        groups = reference_groups(np.arange(len(trials)), trials, self._align_by)
        return self._pipeline.predict(trials.X, groups, _sessions(trials))

    def _trial_by_trial(
        self, trials: Trials, dead: np.ndarray, half_life: float | None, calibration: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        probabilities = np.zeros((len(trials), len(tables.output_names(self.classes))), np.float32)
        flagged = dead.copy()
        for session in _sessions(trials):
            step = self._step(half_life, calibration)
            for row in session[~dead[session]]:
                probabilities[row], flagged[row] = step(trials.X[row])
        return probabilities, flagged

    @takes_settings(Selection)
    def predict(
        self,
        data: Any,
        *,
        online: bool = False,
        by_person: bool = False,
        half_life: float | None = None,
        calibration: Any = None,
        accept: Names | None = None,
        interpolate: bool = False,
        **selection: Unpack[SelectionKeywords],
    ) -> pd.DataFrame:
        """Decode new data, after preprocessing it like the training trials.

        The data is aligned by its own trials, in the groups that `align_by` set in training.
        No label reaches the prediction.

        Args:
            data: Anything that `jaxalign.load` takes, or one session's preprocessed trials `(trials, channels, times)`.
            online: Decode each session trial by trial, as `stream` does.
            by_person: Let each subject's trials vote, for a label such as a diagnosis or an age.
            half_life: With `online`, the number of trials after which a trial's weight has halved.
            calibration: Another recording of the same person, or a list of them, with all classes in about their usual
                shares. The data is then aligned by its trials, and so may be a single trial, or all of one class.
            accept: Decode in spite of these doubts: `"dead-channel"`, `"level"`, `"one-class"` or `"sorted"`.
            interpolate: Map data of another cap onto the decoder's channels, and repair flat ones. A decoder that was
                trained with `cap` does so by itself.
            **selection: The options of `jaxalign.load`, whose defaults here are those of the training. `events` says
                which codes mark trials. `None` clears a default, such as the training's `window_step` or
                `marker_column`.

        Returns:
            A table with a row for each trial. It has the `subject`, `session`, `run` and `trial`, the `label` in the
                data, the `predicted` class, and a probability `p_<class>` for each class. With `online` it also has
                `flagged`, and a flagged trial has no predicted class. Nor has one with a dead channel.
                In a regression, `predicted` is the number. With `by_person`, a row is a subject.
                `attrs["notes"]` tells what was done in loading.

        Raises:
            InputError: If the data does not fit the decoder, if a channel is dead, if a single trial or a session of
                one class would be aligned by itself, or if `half_life` is set without `online`.
        """
        refuse_forked_process()
        if half_life is not None and not online:
            raise InputError("half_life applies to decoding trial by trial; set online too.")
        accepted = accepted_doubts(accept)
        reader = self._interpolating(interpolate)
        trials, dead, notes = reader._screened(data, dict(selection), accepted, online, calibration is not None)
        calibrating = reader._calibration(calibration, dict(selection), accepted, online)
        decoder = self._for_recordings_without(interpolated_in(trials.preprocessing))
        if not online and 2 * trials.preprocessing.get(REPAIRED, 0) > len(trials):
            decoder = self._standardising
        if decoder is not self:
            notes.append(STANDARDISED)
        if calibrating is None:
            decoder._refuse_aligning_by_itself(trials, accepted, online)
        elif len(trials.subjects) > 1:
            raise InputError("a calibration is of one person, and the data holds several; decode them one by one.")
        else:
            notes.append(f"Aligned by the {len(calibrating)} trials of the calibration.")
        if online:
            probabilities, flagged = decoder._trial_by_trial(trials, dead, half_life, calibrating)
        else:
            probabilities = decoder._at_once(trials, calibrating)
            flagged = dead
        probabilities[dead] = 1 / probabilities.shape[1]
        undecided = flagged | ~np.isfinite(probabilities).all(1)
        table = tables.of_trials(trials, probabilities, undecided, self.classes)
        if by_person:
            table = tables.of_people(table, self.classes)
        elif online:
            table["flagged"] = flagged
        table.attrs["notes"] = tuple(notes)
        return table
