"""A protocol as a value: which trials train, calibrate and test. All pipelines of a study share it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from jaxalign.config.catalogue import PROTOCOL
from jaxalign.config.method import Method, as_method
from jaxalign.config.user_code import parameters_of
from jaxalign.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


class Traits(NamedTuple):
    """What a built-in protocol declares of its folds. Nothing is assumed of the user's own.

    Attributes:
        trains_on_one_subject: Each fold does.
        tests_its_own_subject: A fold's test trials are of the subject that it trains on.
        divides_sessions: They may even be of the same session, whose parts are then aligned apart.
    """

    trains_on_one_subject: bool = False
    tests_its_own_subject: bool = False
    divides_sessions: bool = False

    @property
    def has_individual_models(self) -> bool:
        """Whether each subject's model is tested on the others."""
        return self.trains_on_one_subject and not self.tests_its_own_subject

    @property
    def holds_out_sessions(self) -> bool:
        return self.tests_its_own_subject and not self.divides_sessions


def declares(**traits: bool) -> Callable[[Function], Function]:
    """A decorator that gives a built-in protocol its `Traits`."""

    def decorate(function: Function) -> Function:
        function.traits = Traits(**traits)  # type: ignore[attr-defined]
        return function

    return decorate


def traits_of(method: Method) -> Traits:
    return Traits() if method.is_own else getattr(method.code(), "traits", Traits())


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """Which trials train, calibrate and test.

    Attributes:
        method: Makes the folds.
        targets: The only subjects to hold out, or None for all.
        training_subjects: How many random ones each fold trains on, or None for all.
        calibration_trials: So many at the start of each session are never scored.
        calibration_sessions: Nor are so many sessions at the start of each subject.
        whole_groups_of: Trials that fill no group of this size are dropped. None keeps all.
        scores_people: Each subject has one label. Splits are then stratified by subject, and a subject's trials vote.
    """

    method: Method = as_method(PROTOCOL, "leave-one-subject-out")
    targets: tuple[str, ...] | None = None
    training_subjects: int | None = None
    calibration_trials: int = 0
    calibration_sessions: int = 0
    whole_groups_of: int | None = None
    scores_people: bool = False

    def __post_init__(self) -> None:
        if self.targets and (self.method.is_own or "targets" not in parameters_of(self.method.code())):
            raise InputError(
                "targets applies to leave-one-subject-out, cross-session and within-subject; choose one of those."
            )
        if self.training_subjects:
            self.require_several_training_subjects()
        if self.calibration_trials and self.calibration_sessions:
            raise InputError("calibration and calibration_sessions are both set; leave one out.")
        if self.calibration_sessions and self.traits.holds_out_sessions:
            raise InputError("cross-session trains on the other sessions already; leave calibration_sessions out.")

    @property
    def traits(self) -> Traits:
        return traits_of(self.method)

    def require_several_training_subjects(self) -> None:
        if self.traits.trains_on_one_subject:
            raise InputError(
                "donors and training_subjects choose among several training subjects; use leave-one-subject-out or "
                "k-fold."
            )
