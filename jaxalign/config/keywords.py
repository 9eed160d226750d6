"""The flat keywords of a study. The flags, the TOML keys, the Python call and the study folder all come from here."""

from dataclasses import dataclass
from typing import Any

from jaxalign.config import brackets
from jaxalign.config.arguments import as_json
from jaxalign.config.catalogue import PROTOCOL
from jaxalign.config.given_pipeline import GivenPipeline, parse_pipelines
from jaxalign.config.method import Method, one_method
from jaxalign.config.options import Options, boolean, choice, integer, names, names_and_ranges, option, several
from jaxalign.config.pipeline_keywords import PipelineKeywords, TargetKeywords, count_or_all
from jaxalign.config.recipes import RECIPE_PARADIGMS, RECIPES
from jaxalign.config.selection import Selection
from jaxalign.config.study import BY_ALIGNMENT
from jaxalign.errors import InputError


def _training_subjects(value: Any) -> int | None:
    return None if count_or_all(value) == "all" else integer(1)(value)


def _combine(value: Any) -> bool | str:
    if str(value).strip().lower() == BY_ALIGNMENT:
        return BY_ALIGNMENT
    try:
        return boolean(value)
    except InputError:
        raise InputError(f"got {value!r}, expected true, false or {BY_ALIGNMENT}.") from None


def _pipeline_names(value: Any) -> tuple[str, ...]:
    """The commas inside a name's brackets part nothing."""
    return names(brackets.items(value, ",") if isinstance(value, str) else value)


def _primary(value: Any) -> tuple[str, ...]:
    """A list may also hold labelled pipelines, and pairs."""

    def name_of(item: Any) -> Any:
        if isinstance(item, tuple | list):
            return " vs ".join(str(name_of(one)) for one in item)
        if isinstance(item, GivenPipeline) and item.label is None:
            raise InputError("got a pipeline without a label; give it one, or name it as the tables do.")
        return item.label if isinstance(item, GivenPipeline) else item

    if isinstance(value, str):
        return _pipeline_names(value)
    items = value if isinstance(value, tuple | list) else [value]
    return _pipeline_names([name_of(item) for item in items])


@dataclass(frozen=True, kw_only=True)
class DesignKeywords(Options):
    """Which pipelines there are, beyond the combinations of the lists."""

    recipe: str | None = option(
        None, choice(*RECIPES), "NAME", f"other defaults for these options: {', '.join(RECIPES)}"
    )
    pipelines: tuple[GivenPipeline, ...] | None = option(
        None,
        parse_pipelines,
        "SETTINGS",
        "pipelines with settings of their own, each as in 'label=ours model=eegnet(f1=16) align=euclidean epochs=60'; "
        "all other settings are their defaults",
        earlier=None,
    )
    vote: str = option(
        "seeds",
        choice("seeds", "pipelines"),
        "WHO",
        "who counts alike in combined, and in a decoder: seeds, of which a classical model has one, or pipelines",
    )
    score_by: str | None = option(
        None,
        choice("trial", "person"),
        "UNIT",
        "trial, or person, whose trials then vote (default: person if each subject has one label)",
        earlier="trial",
    )
    drop_spare: bool = option(
        False, boolean, "", "drop trials that fill no group, keeping the class shares (this reads all labels)"
    )


@dataclass(frozen=True, kw_only=True)
class ProtocolKeywords(Options):
    """Which trials train, calibrate and test."""

    protocol: Method = option(
        "leave-one-subject-out",
        one_method(PROTOCOL),
        "NAME",
        f"{', '.join(PROTOCOL.built_in)}, or your own splitter or function as package.module:name; a list compares "
        "them",
    )
    folds: int | None = option(
        None,
        integer(2),
        "N",
        "groups of subjects for k-fold, which it implies, or parts for within-subject (default: 5)",
    )
    training_subjects: int | None = option(
        None,
        _training_subjects,
        "N",
        "train each fold on N random ones of its training subjects, or on all; a list such as 2,4,all gives a curve "
        "(default: all)",
    )
    targets: tuple[str, ...] | None = option(
        None, names_and_ranges, "LIST", "hold out only these subjects; all others still train (default: all)"
    )
    calibration: int | None = option(
        None,
        integer(0),
        "N",
        "first trials of each session, never scored; a list such as 4,8,16 gives a curve (default: 24 if a pipeline "
        "uses them, else 0)",
    )
    calibration_sessions: int = option(0, integer(0), "N", "calibrate on each subject's first sessions instead")
    ensemble: tuple[int, ...] | None = option(
        None, several(integer(1)), "LIST", "let the best individual models vote, such as 1,3,5"
    )


@dataclass(frozen=True, kw_only=True)
class ReportKeywords(Options):
    """What a study makes of its pipelines' predictions."""

    primary: tuple[str, ...] | None = option(
        None,
        _primary,
        "LIST",
        "the comparisons that you planned: a pipeline, against each other one, or a pair as in 'ours vs baseline'",
        earlier=None,
    )
    combine: bool | str = option(
        False,
        _combine,
        BY_ALIGNMENT,
        "add the pipeline combined, the mean probabilities of all the others; with alignment, one for each alignment",
    )
    combine_only: tuple[str, ...] | None = option(
        None, _pipeline_names, "LIST", "the values of align whose pipelines are combined (default: all)"
    )
    analyse: tuple[str, ...] | None = option(
        None, several(choice("imbalance", "filters", "latent")), "LIST", "add to the report: imbalance, filters, latent"
    )
    context: int = option(21, integer(2), "N", "trials that are aligned together in the analysis of imbalance")


@dataclass(frozen=True, kw_only=True)
class Keywords(ReportKeywords, ProtocolKeywords, PipelineKeywords, DesignKeywords, Selection):
    """All the keywords that decide a study's results. Each is checked by itself, and the front door checks the rest."""

    @property
    def usual_paradigm(self) -> str | None:
        return RECIPE_PARADIGMS.get(self.recipe or "")

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | as_json(self.by_path)


def keywords_of_a_study_alone() -> list[str]:
    """Those that a decoder has no use for, since it holds nobody out."""
    return [*ProtocolKeywords.names(), *TargetKeywords.names(), *ReportKeywords.names()]
