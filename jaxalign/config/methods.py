"""The values of `model`, `align` and `stream`. Their names are parsed here once, and are afterwards only printed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from jaxalign.config.catalogue import ALIGNMENTS, MODELS
from jaxalign.config.plugins import IMPORT_PATH, Plugin, as_plugin, default_name, distinctly_named, named_items
from jaxalign.errors import InputError, unknown

COMBINED = "combined"
TIMINGS = ("offline", "online", "adaptive")
STREAM_FORMS = ("exact", "running", "window", "forget", "ttime")
UNALIGNED = as_plugin("alignment", ALIGNMENTS, "none")

# The user's own methods cannot take these names. They can take those of later built-in methods, and then go before
# them, so that a new built-in method breaks no program.
_RESERVED_ALIGNMENTS = ("none", "euclidean", "riemannian")
_RESERVED_MODELS = ("eegnet", "shallow", "deep", "inception", "chambon", "simpleconv", "csp-lda", "tangent-lr")

_ONLINE = "-online"
_MODIFIERS = ("cholesky", "latent", "adabn", "mcc", "adaptive")
_STREAM_FLAGS = ("buffer", "kmeans", "shuffled", "frozen")


def parse_models(value: Any) -> tuple[Plugin, ...]:
    models = [as_plugin("model", MODELS, item, name) for name, item in named_items(value)]
    for model in models:
        if model.name in _RESERVED_MODELS and model.name != model.built_in:
            raise InputError(f"{model.name!r} names a built-in model; give your model another name.")
        if model.name == COMBINED:
            raise InputError("'combined' names the vote of all models; set combine for that, or use another name.")
    return distinctly_named("model", models)


def _at_most_one(words: list[str], among: Any) -> str | None:
    found = [word for word in dict.fromkeys(words) if word in among]
    if len(found) > 1:
        raise InputError(f"{found[0]} and {found[1]} exclude each other; to compare them, join them with a comma.")
    return found[0] if found else None


@dataclass(frozen=True)
class AlignmentSpec:
    """A value of `align`: what aligns the trials, and from which of the target's trials.

    Attributes:
        reference: The method that aligns the trials before the model.
        cholesky: The network whitens each group itself.
        latent: Each group has its own statistics in every normalisation layer, in training too.
        adabn: It has them in prediction only.
        mcc: The target's unlabelled trials join the training, by minimum class confusion.
        timing: The target's statistics come from all its trials (offline), from its calibration trials (online), or
            from the trials so far (adaptive).
        label: The name that the user gave it, if that is not its usual one.
    """

    reference: Plugin = UNALIGNED
    cholesky: bool = False
    latent: bool = False
    adabn: bool = False
    mcc: bool = False
    timing: str = "offline"
    label: str | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, text: str, own: Mapping[str, Plugin] | None = None) -> Self:
        """From words joined by `+`, such as `euclidean+latent-online`. `own` has the user's methods by name."""
        words, online = _words(text)
        references = {name: as_plugin("alignment", ALIGNMENTS, name) for name in ALIGNMENTS} | dict(own or {})
        references |= {word: as_plugin("alignment", ALIGNMENTS, word) for word in words if ":" in word}
        words = [word if word in references else word.lower() for word in words]
        for word in words:
            if word not in references and word not in _MODIFIERS:
                raise unknown("alignment", word, [*references, *_MODIFIERS, "package.module:name"])
        return cls.of(text, words, online, references)

    @classmethod
    def of(cls, text: str, words: list[str], online: bool, references: Mapping[str, Plugin]) -> Self:
        first = _at_most_one(words, [*references, "cholesky"])
        inside = _at_most_one(words, ("latent", "adabn"))
        mcc, adaptive = "mcc" in words, "adaptive" in words
        if first is None:
            first = "euclidean" if adaptive and not inside else "none"
        clashes = {
            "adaptive and online are two ways to see the target; choose one": online and adaptive,
            "adaptive replaces the batch-norm statistics already; leave adabn out": adaptive and inside == "adabn",
            "mcc trains on all the target's trials, so it is neither online nor adaptive": mcc and (online or adaptive),
            "online needs a method, as in euclidean-online": online and first == "none" and not inside,
        }
        for message, clash in clashes.items():
            if clash:
                raise InputError(f"got {text!r}: {message}.")
        return cls(
            reference=references.get(first, UNALIGNED),
            cholesky=first == "cholesky",
            latent=inside == "latent",
            adabn=inside == "adabn",
            mcc=mcc,
            timing="adaptive" if adaptive else "online" if online else "offline",
        )

    @property
    def usual_name(self) -> str:
        """The name without the user's label. Weights are stored under it."""
        words = [self.reference.name] if self.has_reference else []
        words += [name for name in ("cholesky", "latent", "adabn", "mcc") if getattr(self, name)]
        name = "+".join(words) or "none"
        if self.timing == "adaptive":
            return "adaptive" if name == "euclidean" else f"{name}+adaptive"
        return name + _ONLINE if self.timing == "online" else name

    def __str__(self) -> str:
        return self.label or self.usual_name

    @property
    def has_reference(self) -> bool:
        return self.reference != UNALIGNED

    @property
    def trained(self) -> Self:
        """The part that shapes training. Pipelines that agree in it share their networks."""
        part = replace(self, adabn=False, timing="offline", label=None)
        return self if part == self else part

    @property
    def by_group(self) -> bool:
        """Whether the network takes statistics from a group of the target's trials."""
        return self.cholesky or self.latent or self.adabn


def _words(text: str) -> tuple[list[str], bool]:
    """The words that `+` joins, and whether one of them ends in `-online`."""
    words = [word.strip() for word in text.split("+")]
    bare = [word[: -len(_ONLINE)] if word.lower().endswith(_ONLINE) else word for word in words]
    return bare, bare != words


def _own_alignment(name: str, method: Any) -> AlignmentSpec:
    """The user's method under a name that may say how it is used, as `mine+adabn` and `mine-online` do."""
    words, online = _words(name)
    modifiers = [word.lower() for word in words if word.lower() in _MODIFIERS]
    own_name = "+".join(word for word in words if word.lower() not in _MODIFIERS)
    if not own_name or own_name.lower() in _RESERVED_ALIGNMENTS:
        raise InputError(f"{name!r} names a built-in alignment; give yours another name, as in {{'mine': ...}}.")
    plugin = as_plugin("alignment", ALIGNMENTS, method, own_name)
    return AlignmentSpec.of(name, [own_name, *modifiers], online, {own_name: plugin})


def parse_alignments(value: Any) -> tuple[AlignmentSpec, ...]:
    """Text may use the name of a method that the same value holds as code, as in `[{"mine": f}, "mine-online"]`."""
    items = named_items(value)
    specs: dict[int, AlignmentSpec] = {}
    for place, (name, item) in enumerate(items):
        if isinstance(item, AlignmentSpec):
            specs[place] = item
        elif not isinstance(item, str | int | float | None) or IMPORT_PATH.fullmatch(str(item)):
            specs[place] = _own_alignment(name or default_name(item), item)
    own = {spec.reference.name: spec.reference for spec in specs.values()}
    for place, (name, item) in enumerate(items):
        if place not in specs:
            spec = AlignmentSpec.parse(str(item), own)
            if name != spec.usual_name and name in (*_RESERVED_ALIGNMENTS, *_MODIFIERS):
                raise InputError(f"{name!r} names another alignment than {item!r}; choose another name for it.")
            specs[place] = replace(spec, label=name)
    found = distinctly_named("alignment", (specs[place] for place in range(len(items))))
    distinctly_named("alignment", (spec.reference for spec in found))
    if len(set(found)) < len(found):
        raise InputError("two names stand for the same alignment; keep one of them.")
    return found


@dataclass(frozen=True)
class StreamSpec:
    """A value of `stream`: how an adaptive pipeline keeps the trials so far.

    Attributes:
        form: One of `STREAM_FORMS`.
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

    @classmethod
    def parse(cls, text: Any) -> "StreamSpec":
        if isinstance(text, StreamSpec):
            return text
        words = [word.strip() for word in str(text).lower().split("+")]
        for word in words:
            if word not in (*STREAM_FORMS, *_STREAM_FLAGS):
                raise unknown("stream", word, (*STREAM_FORMS, *_STREAM_FLAGS))
        spec = cls(_at_most_one(words, STREAM_FORMS) or "exact", **{flag: flag in words for flag in _STREAM_FLAGS})
        if spec.form == "ttime" and (spec.buffer or spec.kmeans or spec.frozen):
            raise InputError(f"got {text!r}: ttime takes none of buffer, kmeans and frozen; leave those out.")
        return spec

    def __str__(self) -> str:
        words = [] if self.form == "exact" else [self.form]
        return "+".join(words + [flag for flag in _STREAM_FLAGS if getattr(self, flag)]) or "exact"

    @property
    def keeps_trials(self) -> bool:
        """Whether it aligns by the kept trials anew. The other forms need a method with a running update."""
        return self.form in ("exact", "window")
