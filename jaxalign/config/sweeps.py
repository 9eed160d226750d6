"""A sweep: one study under several values of some settings. Each combination of them is a variant."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxalign.config import limits
from jaxalign.config.options import divide, shown
from jaxalign.config.settings import FOLDED_PROTOCOLS, ONE_SUBJECT_PROTOCOLS, Adaptation, Execution, Protocol, Study
from jaxalign.errors import InputError, unknown

Sweep = str | Iterable[str] | Mapping[str, Any]
"""By the name of each setting, a list of its values, or a dict that labels them. As text: `band=8-13/13-30`."""

LIST_SETTINGS = ("model", "align", "stream", "finetune", "donors", "ensemble", "analyse")
"""A study covers all the values of these by itself."""

AFTER_TRAINING = (
    *("calibration", "calibration_sessions", "mc_dropout", "context", *Adaptation.names()),
    *(name for name in Protocol.names() if name.startswith("finetune_")),
)
"""These settings change no model until it meets its target."""

_SWEPT_BY_A_LIST = ("protocol", "training_subjects", "calibration")
_DEFAULT = "default"


class Variant(NamedTuple):
    """One combination of a sweep's values.

    Attributes:
        labels: By the name of each swept setting that applies to it, what tables call its value.
        settings: All the keywords of its study.
    """

    labels: dict[str, str]
    settings: dict[str, Any]

    def __str__(self) -> str:
        return "; ".join(f"{name} {label}" for name, label in self.labels.items())


def _by_setting(sweep: Sweep | None) -> dict[str, Any]:
    if isinstance(sweep, Mapping):
        pairs = list(sweep.items())
    else:
        texts = [sweep] if isinstance(sweep, str) or not isinstance(sweep, Iterable) else list(sweep)
        if sweep is not None and not all(isinstance(text, str) and "=" in text for text in texts):
            raise InputError(f"sweep: got {sweep!r}, expected a setting and its values, as in band=8-13/13-30.")
        pairs = [text.split("=", 1) for text in texts if text is not None]  # type: ignore[misc]
    found: dict[str, Any] = {}
    for written, values in pairs:
        name = str(written).strip().lower().replace("-", "_")
        if name in LIST_SETTINGS:
            raise InputError(f"sweep: {name} takes a list by itself; give all its values there.")
        if name not in Study.names():
            raise unknown("setting to sweep", name, Study.names())
        if name in found:
            raise InputError(f"sweep: {name} is named twice; give all its values once.")
        found[name] = [value.strip() for value in values.split("/")] if isinstance(values, str) else values
    return found


def _is_default(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() == _DEFAULT)


def _label(name: str, value: Any) -> str:
    """The same for every way of writing the value."""
    if _is_default(value):
        return "all" if name == "training_subjects" else _DEFAULT
    parsed = Study.parsed(name, value)
    items = [
        f"{item:g}" if isinstance(item, float) else item for item in (parsed if type(parsed) is tuple else [parsed])
    ]
    if name == "band":
        return "-".join(items)
    return "all" if parsed is None else shown(items)


def _few(values: Iterable[Any]) -> list[Any]:
    found = list(itertools.islice(values, limits.MOST_VARIANTS + 1))
    if len(found) > limits.MOST_VARIANTS:
        raise InputError(f"sweep: got over {limits.MOST_VARIANTS:,} values of one setting, the limit; sweep fewer.")
    return found


def _labelled(name: str, values: Any) -> dict[str, Any]:
    if isinstance(values, Mapping):
        labelled = [(str(label).strip(), value) for label, value in _few(values.items())]
    elif isinstance(values, Iterable):
        values = _few(values)
        try:
            labelled = [(_label(name, value), value) for value in values]
        except InputError as error:
            raise InputError(f"{error} A sweep takes a list of such values, or text that joins them by /.") from None
    else:
        labelled = []
    if not labelled or not all(label for label, _ in labelled):
        raise InputError(f"sweep: got {values!r} for {name}, expected a list of its values, or a dict by label.")
    if len(dict(labelled)) < len(labelled):
        raise InputError(f"sweep: two values of {name} have one label; drop one, or label them in a dict.")
    return dict(labelled)


def _as_list(value: Any) -> list[Any] | None:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()] if "," in value else None
    return _few(value) if isinstance(value, Iterable) and not hasattr(value, "split") and not callable(value) else None


def _without_what_the_protocol_lacks(variant: Variant, protocols: Iterable[Any]) -> Variant:
    """In a sweep of protocols, a setting that only some of them take is left out for the others."""

    def takes(protocol: Any) -> set[str]:
        built_in = Study.parsed("protocol", Study.protocol if _is_default(protocol) else protocol).built_in
        folds = {"folds"} if built_in in FOLDED_PROTOCOLS else set()
        return folds | (set() if built_in in ONE_SUBJECT_PROTOCOLS else {"training_subjects", "donors"})

    lacking = set().union(*map(takes, protocols)) - takes(variant.settings.get("protocol"))
    return Variant(*({name: one for name, one in part.items() if name not in lacking} for part in variant))


def _common_and_swept(settings: Mapping[str, Any], sweep: Sweep | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that all variants share, and for each of the others its values by their labels."""
    lists = {name: values for name in _SWEPT_BY_A_LIST if (values := _as_list(settings.get(name))) is not None}
    common, swept = {name: value for name, value in settings.items() if name not in lists}, _by_setting(sweep)
    for name in swept:
        if settings.get(name) is not None:
            raise InputError(f"{name} is both set and swept; leave one out.")
    return common, {name: _labelled(name, values) for name, values in (lists | swept).items()}


def _check_pipelines(study: Study) -> None:
    lists = [study.model, study.align, study.stream, study.finetune, study.donors, (0, *(study.ensemble or ()))]
    limits.check_count(math.prod(map(len, lists)), limits.MOST_PIPELINES, "pipelines", "compare fewer at once")


def variants_of(settings: Mapping[str, Any], sweep: Sweep | None) -> list[Variant]:
    """Every combination of the swept values, checked. Without a sweep, there is one variant, and it has no labels."""
    common, swept = _common_and_swept(settings, sweep)
    combinations = math.prod(map(len, swept.values()))
    limits.check_count(combinations, limits.MOST_VARIANTS, "combinations in a sweep", "sweep fewer values at once")
    variants = {}
    for combination in itertools.product(*(values.items() for values in swept.values())):
        chosen = dict(zip(swept, combination, strict=True))
        values = {name: value for name, (_, value) in chosen.items() if not _is_default(value)}
        variant = Variant({name: label for name, (label, _) in chosen.items()}, common | values)
        variant = _without_what_the_protocol_lacks(variant, swept.get("protocol", {}).values())
        try:
            study, _ = divide(variant.settings, Study, Execution)
            _check_pipelines(study)
        except InputError as error:
            if not swept:
                raise
            raise InputError(f"with {variant}: {error}") from None
        variants[str(variant)] = variant
    return list(variants.values())
