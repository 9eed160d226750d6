"""A fitted pipeline together with the preprocessing that its input needs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from jaxalign.config.keywords import Methods
from jaxalign.config.methods import parse_alignments, parse_models
from jaxalign.config.options import named
from jaxalign.config.selection import Selection, SelectionKeywords
from jaxalign.config.signatures import takes_settings
from jaxalign.data.trials import Trials
from jaxalign.decoding.contents import Contents
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.errors import InputError
from jaxalign.linalg.inputs import as_array
from jaxalign.pipeline.cohort import grouped, reference_groups
from jaxalign.pipeline.fitted import FittedPipeline, Step
from jaxalign.runtime.forks import refuse_forked_process
from jaxalign.storage import decoder_file


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """A trained pipeline that decodes subjects whom it has not seen.

    It holds the preprocessing, the alignment and the model, so it can decode a recording as it is.
    `train_decoder` makes one, and `Decoder.load` opens one from its file.

    Attributes:
        classes: The labels, in the order of the probabilities.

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
    _pipeline: FittedPipeline
    _contents: Contents | str  # of its file, or the reason why it can have none

    @property
    def ch_names(self) -> tuple[str, ...] | None:
        """The names of the channels that it needs, in order, or None if the training trials had no names."""
        return self._input.ch_names

    def __repr__(self) -> str:
        count = 1 if isinstance(self._contents, str) else len(self._contents.header["network"]["members"])
        return f"<Decoder of {list(self.classes)}: {count} models>"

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
        references = [spec.reference for spec in named("align", parse_alignments, align)] if align is not None else ()
        own_models, own_references = ([one for one in plugins if one.is_own] for plugins in (models, references))
        contents = Contents(*decoder_file.read(path := Path(path).expanduser()))
        try:
            header, pipeline = contents.header, contents.pipeline(own_models, own_references, import_code)
            input_spec = InputSpec.from_header(header)
            return cls(tuple(header["classes"]), input_spec, header["alignment"]["align_by"], pipeline, contents)
        except InputError:
            raise
        except Exception as error:  # Flax raises its own kinds for variables that do not fit
            raise decoder_file.damaged(path, error) from None

    def stream(self, half_life: float | None = None) -> Step:
        """Start decoding one session trial by trial.

        Each trial must be preprocessed like the training trials, and not aligned.
        It is aligned by the trials so far, at a constant cost.
        If your own alignment has no running update, it is fitted anew to the last 300 trials at each step.

        Args:
            half_life: The number of trials after which a trial's weight has halved. By default nothing is forgotten.

        Returns:
            A function from the session's next trial `(channels, times)` to a pair of its probabilities `(classes,)` and
                whether it was flagged. A trial is flagged if it is not finite, is silent, or is over 100 times stronger
                or weaker in power than the earlier ones. It then gets equal probabilities.

        Raises:
            InputError: If `half_life` is set and the alignment has no running update.
        """
        refuse_forked_process()
        step = self._pipeline.stream(self._input.shape, self._pipeline.usual_stream(half_life))
        step(np.zeros(self._input.shape))  # compiles; a silent trial is flagged, and leaves the state alone
        return lambda trial: step(self._input.without_baseline(as_array(trial)))

    def _at_once(self, trials: Trials, sessions: list[np.ndarray]) -> np.ndarray:
        if self._pipeline.adapts and min(map(len, sessions)) < 2:
            raise InputError("a single trial cannot be aligned by itself; give a whole session, or decode online.")
        groups = reference_groups(np.arange(len(trials.X)), trials, self._align_by)
        return self._pipeline.predict(trials.X, groups, sessions)

    def _trial_by_trial(
        self, trials: Trials, sessions: list[np.ndarray], half_life: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        probabilities, flagged = np.zeros((len(trials.X), len(self.classes)), np.float32), np.zeros(len(trials.X), bool)
        for session in sessions:
            step = self.stream(half_life)
            for row in session:
                probabilities[row], flagged[row] = step(trials.X[row])
        return probabilities, flagged

    def _imbalance_notes(self, trials: Trials, sessions: list[np.ndarray]) -> list[str]:
        """The labels are read for this warning alone."""
        own_classes = set(map(str, self.classes))
        labels = [set(trials.y[session].astype(str).tolist()) for session in sessions]
        if self._pipeline.adapts and any(len(found) == 1 and found <= own_classes for found in labels):
            return ["A session holds one class only, and aligning it by itself removes that class; expect chance."]
        return []

    @takes_settings(Selection)
    def predict(
        self,
        data: Any,
        *,
        online: bool = False,
        half_life: float | None = None,
        **selection: Unpack[SelectionKeywords],
    ) -> pd.DataFrame:
        """Decode new data, after preprocessing it like the training trials.

        The data is aligned by its own trials, in the groups that `align_by` set in training.
        No label reaches the prediction.

        Args:
            data: Anything that `jaxalign.load` takes, or one session's preprocessed trials `(trials, channels, times)`.
            online: Decode each session trial by trial, as `stream` does.
            half_life: With `online`, the number of trials after which a trial's weight has halved.
            **selection: The options of `jaxalign.load`, whose defaults here are those of the training. `events` says
                which codes mark trials. `None` clears a default, such as the training's `window_step` or
                `marker_column`.

        Returns:
            A table with a row for each trial. It has the `subject`, `session`, `run` and `trial`, the `label` in the
                data, the `predicted` class, and a probability `p_<class>` for each class. With `online` it also has
                `flagged`, and a flagged trial has no predicted class. `attrs["notes"]` tells what was done in loading.

        Raises:
            InputError: If the data does not fit the decoder, if a session of a single trial would be aligned by itself,
                or if `half_life` is set without `online`.
        """
        refuse_forked_process()
        if half_life is not None and not online:
            raise InputError("half_life applies to decoding trial by trial; set online too.")
        trials = self._input.load(data, self.classes, dict(selection))
        rows = np.arange(len(trials.X))
        sessions = list(grouped(rows, trials.subject, trials.session).values())
        if online:
            probabilities, flagged = self._trial_by_trial(trials, sessions, half_life)
        else:
            probabilities, flagged = self._at_once(trials, sessions), np.zeros(len(rows), bool)
        table = pd.DataFrame({name: getattr(trials, name) for name in ("subject", "session", "run")} | {"trial": rows})
        table["label"] = trials.y
        undecided = flagged | ~np.isfinite(probabilities).all(1)
        table["predicted"] = pd.Series(np.array(self.classes, object)[probabilities.argmax(1)]).mask(undecided)
        table[[f"p_{name}" for name in self.classes]] = probabilities
        table.attrs["notes"] = (*trials.notes, *self._imbalance_notes(trials, sessions))
        return table.assign(flagged=flagged) if online else table
