"""A pipeline's alignment as a value. Its name is parsed here once, and is afterwards only printed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from jaxalign.config import brackets
from jaxalign.config.catalogue import ALIGNMENT
from jaxalign.config.method import Method, as_method, distinctly_named, labelled_items
from jaxalign.config.options import Options, boolean, choice, integer, option
from jaxalign.config.start import Start
from jaxalign.errors import InputError, unknown

UNALIGNED = as_method(ALIGNMENT, "none")
_EUCLIDEAN = as_method(ALIGNMENT, "euclidean")

_INSIDE = ("cholesky", "latent", "adabn", "mcc")
_MODIFIERS = (*_INSIDE, "adaptive")
CALIBRATED = "-calibrated"
CALIBRATED_AS_STORED = "-online"
"""The other spelling of `-calibrated`. The names of stored jobs always have it."""


def reference_group(value: Any) -> str | int:
    name = str(value).strip().lower()
    if name in ("run", "session", "subject"):
        return name
    try:
        return integer(2)(value)
    except InputError:
        raise InputError(f"got {value!r}, expected run, session, subject or a number of trials above 1.") from None


@dataclass(frozen=True, kw_only=True)
class Grouping(Options):
    """From which trials an alignment takes its statistics, and the scale of what it leaves unaligned."""

    align_by: str | int = option(
        "session",
        reference_group,
        "GROUP",
        "trials that are aligned together: those of a run, a session or a subject, or a number of successive ones",
    )
    skip_artefacts: bool = option(
        True,
        boolean,
        "",
        "keep a trial out of alignment and training, though not out of the scores, if a channel has over 10 times its "
        "usual power",
    )
    robust: bool = option(
        False, boolean, "", "clip each trial's power at three times the median before taking the mean covariance"
    )
    baseline_scale: str = option(
        "training", choice("training", "none"), "HOW", "scale of unaligned trials: training (fitted on those), or none"
    )


class InputAlignment(NamedTuple):
    """What happens to the signals before any model. Pipelines that agree in it share their aligned trials.

    Attributes:
        start: A decoder whose alignment may have learnt already what this one would learn from the training subjects.
    """

    method: Method
    grouping: Grouping
    start: Start | None = None


@dataclass(frozen=True)
class Alignment:
    """What aligns the trials, and from which of the target's trials.

    Attributes:
        method: What aligns the trials before the model.
        cholesky: The network whitens each group itself.
        latent: Each group has its own statistics in every normalisation layer, in training too.
        adabn: It has them in prediction only.
        mcc: The target's unlabelled trials join the training, by minimum class confusion.
        timing: The target's statistics come from all its trials (offline), from its calibration trials (calibrated),
            or from the trials so far (adaptive).
        label: The name that the user gave it, if that is not its usual one.
        suffix: How the user spelt `-calibrated`.
    """

    method: Method = UNALIGNED
    cholesky: bool = False
    latent: bool = False
    adabn: bool = False
    mcc: bool = False
    timing: str = "offline"
    label: str | None = field(default=None, compare=False)
    suffix: str = field(default=CALIBRATED, compare=False)

    def __post_init__(self) -> None:
        if self.is_adaptive and self.adabn:
            raise InputError("adaptive replaces the batch-norm statistics already; leave adabn out.")
        if self.mcc and not self.is_offline:
            raise InputError("mcc trains on all the target's trials, so it is neither calibrated nor adaptive.")
        if self.is_calibrated and not (self.aligns_input or self.by_group):
            raise InputError("calibrated needs a method, as in euclidean-calibrated.")

    @property
    def is_offline(self) -> bool:
        return self.timing == "offline"

    @property
    def is_calibrated(self) -> bool:
        return self.timing == "calibrated"

    @property
    def is_adaptive(self) -> bool:
        return self.timing == "adaptive"

    @property
    def aligns_input(self) -> bool:
        return self.method.built_in != UNALIGNED.built_in

    @property
    def by_group(self) -> bool:
        """Whether the network takes statistics from a group of the target's trials."""
        return self.cholesky or self.latent or self.adabn

    @property
    def does_nothing(self) -> bool:
        return self.is_offline and not (self.aligns_input or self.inside)

    @property
    def inside(self) -> list[str]:
        """The words for what it does inside the model."""
        return [word for word in _INSIDE if getattr(self, word)]

    @property
    def usual_name(self) -> str:
        """The name without the user's label."""
        words = [self.method.name] if self.aligns_input else []
        name = "+".join([*words, *self.inside]) or UNALIGNED.name
        if self.is_calibrated:
            return name + self.suffix
        if not self.is_adaptive:
            return name
        is_plain_adaptive = not self.method.is_own and name == _EUCLIDEAN.name
        return "adaptive" if is_plain_adaptive else f"{name}+adaptive"

    @property
    def stored_name(self) -> str:
        """Weights are stored under it."""
        return replace(self, suffix=CALIBRATED_AS_STORED).usual_name

    def __str__(self) -> str:
        return self.label or self.usual_name

    @property
    def trained(self) -> Self:
        """The part that shapes training. Pipelines that agree in it share their networks."""
        if self.is_offline and not self.adabn:
            return self
        return replace(self, adabn=False, timing="offline", label=None)


def _words(text: str) -> tuple[list[str], str | None]:
    """The words that `+` joins, and the spelling of `-calibrated` if one of them ends in it."""
    words = []
    found = None
    for word in brackets.split(text, "+"):
        for suffix in (CALIBRATED, CALIBRATED_AS_STORED):
            if word.lower().endswith(suffix):
                word = word[: -len(suffix)]
                found = suffix
        words.append(word)
    return words, found


def _refuse_two(words: Collection[object]) -> None:
    if len(words) > 1:
        first, second, *_ = words
        raise InputError(f"{first} and {second} exclude each other; to compare them, join them with a comma.")


def _joined(text: str, methods: list[Method], modifiers: list[str], suffix: str | None) -> Alignment:
    """The alignment that has all these parts. `text` is what the user wrote."""
    _refuse_two([*dict.fromkeys(methods), *{"cholesky"}.intersection(modifiers)])
    _refuse_two([word for word in ("latent", "adabn") if word in modifiers])
    is_adaptive = "adaptive" in modifiers
    if is_adaptive and suffix:
        raise InputError(f"got {text!r}: adaptive and calibrated are two ways to see the target; choose one.")
    inside = {word: word in modifiers for word in _INSIDE}
    needs_a_method = is_adaptive and not (inside["cholesky"] or inside["latent"] or inside["adabn"])
    unnamed = _EUCLIDEAN if needs_a_method else UNALIGNED
    timing = "calibrated" if suffix else "offline"
    try:
        return Alignment(
            method=methods[0] if methods else unnamed,
            timing="adaptive" if is_adaptive else timing,
            suffix=suffix or CALIBRATED,
            **inside,  # type: ignore[arg-type]
        )
    except InputError as error:
        raise InputError(f"got {text!r}: {error}") from None


def _method_of(word: str, own: Mapping[str, Method]) -> Method:
    if word in own:
        return own[word]
    name, arguments = brackets.read_call(word)
    if name in own:
        label = brackets.written_call(name, arguments)
        return replace(own[name], arguments={**own[name].arguments, **arguments}, label=label)
    if arguments and name.lower().endswith((CALIBRATED, CALIBRATED_AS_STORED)):
        raise InputError(f"got {word!r}; put the brackets first, as in shrunk(shrinkage=0.5)-calibrated.")
    if name.lower() in _MODIFIERS:
        raise InputError(f"got {word!r}, and {name} takes no arguments; give them to the method before it.")
    if name.lower() not in ALIGNMENT.built_in and ":" not in name:
        raise unknown("alignment", name, [*ALIGNMENT.built_in, *own, *_MODIFIERS, "package.module:name"])
    return as_method(ALIGNMENT, word)


def parse_alignment(text: str, own: Mapping[str, Method] | None = None) -> Alignment:
    """From words joined by `+`, such as `euclidean+latent-calibrated`. `own` has the user's methods by name."""
    words, suffix = _words(text)
    modifiers = [word.lower() for word in words if word.lower() in _MODIFIERS]
    methods = [_method_of(word, own or {}) for word in words if word.lower() not in _MODIFIERS]
    return _joined(text, methods, modifiers, suffix)


def _of_code(label: str | None, code: Any) -> Alignment:
    """The user's method under a label that may say how it is used, as `mine+adabn` and `mine-calibrated` do."""
    text = label or as_method(ALIGNMENT, code).name
    words, suffix = _words(text)
    modifiers = [word.lower() for word in words if word.lower() in _MODIFIERS]
    name = "+".join(word for word in words if word.lower() not in _MODIFIERS)
    method = as_method(ALIGNMENT, code, name)
    if not name or (name.lower() == UNALIGNED.name and method != UNALIGNED):
        raise InputError(f"{text!r} names a built-in alignment; give yours another name, as in {{'mine': ...}}.")
    return _joined(text, [method], modifiers, suffix)


def _is_code(item: Any) -> bool:
    """Whether it is the user's object or one import path, rather than words."""
    if not isinstance(item, str):
        return not isinstance(item, int | float | None)
    words, suffix = _words(item)
    return len(words) == 1 and not suffix and ":" in item.partition("(")[0]


def _of_words(label: str | None, text: str, own: Mapping[str, Method]) -> Alignment:
    alignment = parse_alignment(text, own)
    if label == UNALIGNED.name and not alignment.does_nothing:
        raise InputError(f"{label!r} names another alignment than {text!r}; choose another name for it.")
    return replace(alignment, label=label)


def parse_alignments(value: Any) -> tuple[Alignment, ...]:
    """Words may use the label of a method that the same value holds as code, as in `[{"mine": f}, "mine+adabn"]`."""
    items = labelled_items(value)
    by_place: dict[int, Alignment] = {}
    for place, (label, item) in enumerate(items):
        if isinstance(item, Alignment):
            by_place[place] = item
        elif _is_code(item):
            by_place[place] = _of_code(label, item)
    own = {alignment.method.name: alignment.method for alignment in by_place.values()}
    for place, (label, item) in enumerate(items):
        if place not in by_place:
            by_place[place] = _of_words(label, str(item), own)
    found = distinctly_named("alignment", (by_place[place] for place in range(len(items))))
    distinctly_named("alignment", (alignment.method for alignment in found))
    if len(set(found)) < len(found):
        raise InputError("two names stand for the same alignment; keep one of them.")
    return found
