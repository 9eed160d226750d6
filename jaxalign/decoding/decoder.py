"""Preprocessing, alignment and weights as one value."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from jaxalign.adaptive import Adaptive
from jaxalign.data.trials import Trials
from jaxalign.decoding import storing
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.errors import InputError
from jaxalign.models.voting import VotingEnsemble
from jaxalign.runtime.threads import one_thread_lapack
from jaxalign.study.cohort import grouped
from jaxalign.study.views import aligned_in_place
from jaxalign.training import Result, predict
from jaxalign.training.adapter import ModelAdapter
from jaxalign.training.inference import compiled

Step = Callable[[np.ndarray], tuple[np.ndarray, bool]]


class Aligning(NamedTuple):
    reference: str
    adabn: bool
    align_by: str | int
    robust: bool


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """Decodes people that it has not seen. `train_decoder` makes one, and `Decoder.load` opens its file.

    Attributes:
        classes: The labels, in the order of the probabilities.
    """

    classes: tuple[Any, ...]
    _intake: InputSpec
    _alignment: Aligning
    _network: VotingEnsemble
    _variables: Any
    _origin: dict[str, Any]  # what it was trained on, and how

    @property
    def ch_names(self) -> tuple[str, ...] | None:
        """The channels that it needs."""
        return self._intake.ch_names

    def __repr__(self) -> str:
        return f"<Decoder of {list(self.classes)}: {len(self._network.members)} models>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle."""
        parts = {"classes": self.classes, "intake": vars(self._intake), "alignment": self._alignment._asdict()}
        header = parts | {"network": storing.as_json(self._network), "origin": self._origin}
        storing.write(Path(path).expanduser(), header, self._variables)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        header, variables = storing.read(path := Path(path).expanduser())
        try:
            intake, network = InputSpec.from_json(header["intake"]), storing.from_json(header["network"])
            trial = jax.ShapeDtypeStruct((2, *intake.shape), np.float32)
            if jax.eval_shape(ModelAdapter(network).evaluation, variables, trial).shape[1] != len(header["classes"]):
                raise ValueError("its classes do not fit its network")
            return cls(
                tuple(header["classes"]), intake, Aligning(**header["alignment"]), network, variables, header["origin"]
            )
        except Exception as error:  # Flax raises its own kinds for variables that do not fit
            raise storing.damaged(path, error) from None

    def stream(self, half_life: float | None = None) -> Step:
        """A function for one session: from each trial in turn to its probabilities, and whether it was flagged.

        A trial is `(channels, times)`, preprocessed like the training trials and not aligned. The alignment comes from
        the trials so far, at a constant cost. With `half_life`, their weight halves after so many trials.
        """
        how, variables = self._alignment, jax.device_put(self._variables)
        adaptive = Adaptive(self._network, reference=how.reference, adabn=how.adabn, half_life=half_life)
        state, step = jax.device_put(adaptive.init(variables, self._intake.shape)), compiled(adaptive.step)

        def decode(trial: np.ndarray) -> tuple[np.ndarray, bool]:
            nonlocal state
            with np.errstate(over="ignore"), one_thread_lapack():  # waiting for its threads would stall some trials
                state, output = jax.block_until_ready(step(variables, state, np.asarray(trial, np.float32)))
            return np.asarray(output.probabilities), bool(output.flagged)

        decode(np.zeros(self._intake.shape))  # compiles; a silent trial is flagged, and leaves the state alone
        return decode

    def _offline(self, trials: Trials, sessions: list[np.ndarray]) -> np.ndarray:
        how, groups = self._alignment, np.zeros(len(trials.X), int)
        for number, members in enumerate(sessions):
            groups[members] = number
            if len(members) < 2 and (how.reference != "none" or how.adabn or self._network.by_group):
                raise InputError("a single trial cannot be aligned by itself; give a whole session, or decode online.")
        aligned_in_place(trials, how.reference, how.align_by, how.robust)
        return predict(
            self._network, Result(self._variables, 1.0, np.zeros((0, 4)), False), trials.X, groups, adapt=how.adabn
        )

    def predict(
        self, data: Any, *, online: bool = False, half_life: float | None = None, **selection: Any
    ) -> pd.DataFrame:
        """Decode each session of the data, aligned by itself. No label reaches the prediction.

        Args:
            data: Whatever `load` takes, or one session's preprocessed trials `(trials, channels, times)`.
            online: Decode trial by trial, as `stream` does.
            half_life: As for `stream`.
            **selection: As for `load`, where the training's settings do not fit; `events` says which mark trials.

        Returns:
            A row per trial, with its `label` in the data, the `predicted` class and `p_<class>`. `attrs["notes"]`
            tells what was done in loading.
        """
        if half_life is not None and not online:
            raise InputError("half_life applies to decoding trial by trial; set online too.")
        trials = self._intake.load(data, self.classes, selection)
        rows = np.arange(len(trials.X))
        sessions = list(grouped(rows, trials.subject, trials.session).values())
        found, flagged = np.zeros((len(rows), len(self.classes)), np.float32), np.zeros(len(rows), bool)
        for members in sessions if online else ():
            step = self.stream(half_life)
            for row in members:
                found[row], flagged[row] = step(trials.X[row])
        found = found if online else self._offline(trials, sessions)
        table = pd.DataFrame({name: getattr(trials, name) for name in ("subject", "session", "run")} | {"trial": rows})
        table["label"] = trials.y
        table["predicted"] = pd.Series(np.array(self.classes, object)[found.argmax(1)]).mask(flagged)
        table[[f"p_{name}" for name in self.classes]] = found
        table.attrs["notes"] = trials.notes
        return table.assign(flagged=flagged) if online else table
