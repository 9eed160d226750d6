"""The names that `align` and `stream` take, and what each stands for."""

from dataclasses import dataclass, replace
from typing import Any, Self

from jaxalign.errors import InputError, unknown

REFERENCES = ("none", "euclidean", "riemannian")
TIMINGS = ("offline", "online", "adaptive")
_FORMS = ("exact", "running", "window", "forget", "ttime")


def _parts(text: Any, kind: str, *families: tuple[str, ...]) -> list[str]:
    """For each family, the one of its names that the text joins with `+`, or nothing."""
    words, known = [word.strip() for word in str(text).lower().split("+")], [name for one in families for name in one]
    for word in words:
        if word not in known:
            raise unknown(kind, word, known)
    found = [[name for name in family if name in words] for family in families]
    for names in found:
        if len(names) > 1:
            raise InputError(f"{names[0]} and {names[1]} exclude each other; to compare them, join them with a comma.")
    return ["".join(names) for names in found]


@dataclass(frozen=True)
class Alignment:
    """A value of `align`.

    Attributes:
        reference: The mean that whitens the trials before the network.
        cholesky: The network whitens each group itself.
        latent: Each group has its own statistics in every normalisation layer, in training too.
        adabn: It has them in prediction only.
        mcc: The target's unlabelled trials join the training, by minimum class confusion.
        timing: The target's statistics come from all its trials, its calibration trials, or the trials so far.
    """

    reference: str = "none"
    cholesky: bool = False
    latent: bool = False
    adabn: bool = False
    mcc: bool = False
    timing: str = "offline"

    @classmethod
    def parse(cls, text: Any) -> Self:
        text = str(text).strip().lower()
        online, families = "-online" in text, ((*REFERENCES, "cholesky"), ("latent", "adabn"), ("mcc",), ("adaptive",))
        first, inside, mcc, adaptive = _parts(text.replace("-online", ""), "alignment", *families)
        first = first or ("euclidean" if adaptive and not inside else "none")
        clashes = {
            "adaptive and online are two ways to see the target; choose one": online and adaptive,
            "adaptive replaces the batch-norm statistics already; leave adabn out": adaptive and inside == "adabn",
            "mcc trains on all the target's trials, so it is neither online nor adaptive": mcc and (online or adaptive),
            "online needs a method, as in euclidean-online": online and first == "none" and not inside,
        }
        for message, clash in clashes.items():
            if clash:
                raise InputError(f"got {text!r}: {message}.")
        reference, timing = first.replace("cholesky", "none"), adaptive or ("online" if online else "offline")
        return cls(reference, first == "cholesky", inside == "latent", inside == "adabn", bool(mcc), timing)

    def __str__(self) -> str:
        flags = [name for name in ("cholesky", "latent", "adabn", "mcc") if getattr(self, name)]
        name = "+".join([self.reference] * (self.reference != "none") + flags) or "none"
        if self.timing == "adaptive":
            return "adaptive" if name == "euclidean" else f"{name}+adaptive"
        return name + "-online" * (self.timing == "online")

    @property
    def trained(self) -> Self:
        """The part that shapes training. Pipelines that agree in it share their networks."""
        return replace(self, adabn=False, timing="offline")

    @property
    def by_group(self) -> bool:
        """Whether the network takes statistics from a group of the target's trials."""
        return self.cholesky or self.latent or self.adabn

    @property
    def needs_network(self) -> bool:
        return self.cholesky or self.mcc


@dataclass(frozen=True)
class Streaming:
    """A value of `stream`: how an adaptive pipeline keeps the trials so far."""

    form: str = "exact"
    buffer: bool = False
    kmeans: bool = False
    shuffled: bool = False

    @classmethod
    def parse(cls, text: Any) -> Self:
        form, buffer, kmeans, shuffled = _parts(text, "stream", _FORMS, ("buffer",), ("kmeans",), ("shuffled",))
        if form == "ttime" and (buffer or kmeans):
            raise InputError(f"got {text!r}: ttime takes neither a buffer nor k-means; leave those out.")
        return cls(form or "exact", bool(buffer), bool(kmeans), bool(shuffled))

    def __str__(self) -> str:
        flags = [name for name in ("buffer", "kmeans", "shuffled") if getattr(self, name)]
        return "+".join([self.form] * (self.form != "exact") + flags) or "exact"
