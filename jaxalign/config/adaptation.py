"""What a pipeline does with the target's trials after training: its update rule, and its fine-tuning."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from jaxalign.config import brackets
from jaxalign.config.arguments import Arguments
from jaxalign.config.options import Options, choice, integer, option, positive
from jaxalign.errors import InputError, unknown


@dataclass(frozen=True, kw_only=True)
class _Worded(Options):
    """A choice by words, each of which has its own arguments. It offers those as a `Method` does.

    Attributes:
        arguments: Those that were given.
        label: What tables call it, if its words do not say all.
    """

    arguments: Mapping[str, Any] = field(default=Arguments(), compare=False)
    label: str | None = None

    @property
    def words(self) -> list[str]:
        raise NotImplementedError

    @staticmethod
    def arguments_by_word() -> Mapping[str, tuple[str, ...]]:
        raise NotImplementedError

    def __str__(self) -> str:
        return self.label or "+".join(self.words)

    def _argument_names(self) -> list[str]:
        return [name for word in self.words for name in self.arguments_by_word()[word]]

    def takes(self, name: str) -> bool:
        return name in self._argument_names()

    def resolved_arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._argument_names()}

    def check_arguments(self, names: Iterable[str]) -> None:
        known = self._argument_names()
        for name in names:
            if name not in known and known:
                raise unknown(f"argument of {self}:", name, known)
            if name not in known:
                raise InputError(f"got the argument {name}, and {self} takes none; leave it out.")

    def with_arguments(self, arguments: Mapping[str, Any]) -> Self:
        self.check_arguments(arguments)
        return replace(self, arguments=Arguments({**self.arguments, **arguments}), **arguments)

    def _as_written(self, arguments: Mapping[str, Any]) -> Self:
        """With these arguments in its name too."""
        if not arguments:
            return self
        calls = []
        for word in self.words:
            own = {name: value for name, value in arguments.items() if name in self.arguments_by_word()[word]}
            calls.append(brackets.written_call(word, own))
        return replace(self.with_arguments(arguments), label="+".join(calls))


_FORMS = {"exact": ("capacity",), "running": (), "window": ("size",), "forget": ("half_life",), "ttime": ()}
_FLAGS = {"buffer": ("buffer_size", "warm_up"), "kmeans": (), "shuffled": (), "frozen": ()}


@dataclass(frozen=True, kw_only=True)
class UpdateRule(_Worded):
    """A value of `stream`: how an adaptive pipeline keeps the trials so far.

    Attributes:
        form: What it keeps of them.
        buffer: Other trials count too, while the session has few of its own.
        kmeans: Decide by soft k-means on the class probabilities.
        shuffled: Meet the trials in random order, as a control.
        frozen: Update the reference only, and keep the model's normalisation statistics from training.
    """

    form: str = "exact"
    buffer: bool = False
    kmeans: bool = False
    shuffled: bool = False
    frozen: bool = False
    capacity: int = option(300, integer(1), "N", "most trials that exact keeps; past that it slides")
    size: int = option(24, integer(1), "N", "trials that window keeps")
    half_life: float = option(24.0, positive, "N", "trials after which forget halves a trial's weight")
    buffer_size: int = option(40, integer(1), "N", "trials in the buffer: of other subjects, or of the calibration")
    warm_up: int = option(10, integer(0), "N", "trials for which the buffer counts")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.updates_weights and (self.buffer or self.kmeans or self.frozen):
            raise InputError("ttime takes none of buffer, kmeans and frozen; leave those out.")

    @classmethod
    def parse(cls, value: Any) -> "UpdateRule":
        if isinstance(value, UpdateRule):
            return value
        words = []
        arguments: dict[str, Any] = {}
        for call in brackets.split(str(value), "+"):
            word, its_arguments = brackets.read_call(call)
            if word.lower() not in cls.arguments_by_word():
                raise unknown("stream", word, cls.arguments_by_word())
            words.append(word.lower())
            arguments |= its_arguments
        forms = [word for word in dict.fromkeys(words) if word in _FORMS]
        if len(forms) > 1:
            raise InputError(f"{forms[0]} and {forms[1]} exclude each other; to compare them, join them with a comma.")
        flags: dict[str, Any] = {flag: flag in words for flag in _FLAGS}
        return cls(form=forms[0] if forms else cls.form, **flags)._as_written(arguments)

    @staticmethod
    def arguments_by_word() -> Mapping[str, tuple[str, ...]]:
        return _FORMS | _FLAGS

    @property
    def words(self) -> list[str]:
        return [self.form, *(flag for flag in _FLAGS if getattr(self, flag))]

    def __str__(self) -> str:
        return super().__str__().removeprefix(f"{UpdateRule.form}+")

    @property
    def is_usual(self) -> bool:
        return str(self) == UpdateRule.form

    @property
    def updates_weights(self) -> bool:
        return self.form == "ttime"

    @property
    def kept_trials(self) -> int | None:
        """By how many trials it aligns anew at each step. Without any, it needs a method with a running update."""
        arguments = self.resolved_arguments()
        return arguments.get("capacity") or arguments.get("size")


_OF_TRAINING = ("on", "epochs", "patience", "batch_size")
_FINE_TUNINGS = {"none": (), "probe": _OF_TRAINING, "full": _OF_TRAINING, "refit": ("on",), "rpa": ("on",)}


@dataclass(frozen=True, kw_only=True)
class FineTuning(_Worded):
    """A value of `finetune`: how a pipeline uses the labels of the target's calibration trials."""

    form: str = "none"
    on: str = option(
        "both",
        choice("both", "target"),
        "WHO",
        "both (use the training subjects' trials beside the target's calibration trials) or target (use those alone)",
    )
    epochs: int = option(600, integer(1), "N", "most epochs of fine-tuning")
    patience: int = option(
        150, integer(1), "N", "stop fine-tuning after this many epochs without a lower validation loss"
    )
    batch_size: int | None = option(None, integer(1), "N", "trials a step of fine-tuning (default: batch_size)")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rotates and not self.uses_training_subjects:
            raise InputError(
                "rpa rotates the training sessions, which finetune_on target leaves out; use refit, or "
                "finetune_on both."
            )

    @classmethod
    def parse(cls, value: Any) -> "FineTuning":
        if isinstance(value, FineTuning):
            return value
        word, arguments = brackets.read_call(str(value))
        return cls(form=choice(*_FINE_TUNINGS)(word))._as_written(arguments)

    @staticmethod
    def arguments_by_word() -> Mapping[str, tuple[str, ...]]:
        return _FINE_TUNINGS

    @property
    def words(self) -> list[str]:
        return [self.form]

    @property
    def is_used(self) -> bool:
        return self.form != FineTuning.form

    @property
    def trains_further(self) -> bool:
        """Whether it trains a network on. Otherwise it fits a classical model again, if it is used at all."""
        return self.takes("epochs")

    @property
    def refits(self) -> bool:
        return self.is_used and not self.trains_further

    @property
    def last_layer_only(self) -> bool:
        return self.form == "probe"

    @property
    def rotates(self) -> bool:
        return self.form == "rpa"

    @property
    def uses_training_subjects(self) -> bool:
        return self.on == "both"
