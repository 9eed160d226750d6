"""Training a decoder on everybody, as one fold of a study that holds nobody out."""

import functools
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from flax import nnx

from jaxalign.config.adaptation import UpdateRule
from jaxalign.config.alignment import InputAlignment
from jaxalign.config.arguments import as_json
from jaxalign.config.execution import Execution
from jaxalign.config.front_door import outline_of, study_of
from jaxalign.config.keywords import Keywords, keywords_of_a_study_alone
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.signatures import takes_settings
from jaxalign.config.typed import TypedDecoder
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.seen import Seen
from jaxalign.data.sources import load_selection
from jaxalign.data.trials import Trials
from jaxalign.decoding import own_code
from jaxalign.decoding.contents import Contents, Member, contents_of, describe_alignment
from jaxalign.decoding.decoder import Decoder
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.decoding.levels import Levels
from jaxalign.decoding.one_state import OneStateSign
from jaxalign.decoding.screening import Screen
from jaxalign.errors import InputError
from jaxalign.pipeline.assembly import Assembly, fingerprints_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.pipeline.fitting import fit_all
from jaxalign.pipeline.runner import TrainedFold, Workplace
from jaxalign.pipeline.source import AlignedDataSource
from jaxalign.pipeline.start_file import opened
from jaxalign.results.config import versions
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.storage import folder
from jaxalign.storage.decoder_file import is_stored_in_full
from jaxalign.storage.store import Store
from jaxalign.study import class_layout, records, start_checks
from jaxalign.study.defaults import BY_THE_DATA, Request
from jaxalign.study.idle import notes_on_idle_settings

Voters = list[tuple[PipelineSpec, TrainedFold]]
"""Each model of a decoder's vote, after the ordinary pipeline that it is."""


@takes_settings(Keywords, Execution, without=keywords_of_a_study_alone(), causal=True, **BY_THE_DATA)
def train_decoder(
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    fold_name: str = "everybody",
    **settings: Unpack[TypedDecoder],
) -> Decoder:
    """Train a decoder on all subjects, to use on new ones.

    A study holds subjects out to estimate the accuracy, whereas this holds nobody out.
    If you name no model, alignment or recipe, it trains our best recipe for the task.
    If you give several models, alignments or seeds, the decoder averages their probabilities.

    Args:
        data: Anything that `jaxalign.load` takes.
        out: A new file to save the decoder in. Until it is written, the folder `<out>.training` lets a second call
            resume.
        progress: Show progress on standard error.
        fold_name: With the seed, it decides the validation split and the starting weights. Give the name of a study's
            fold, and that fold's training subjects, to reproduce that fold's pipeline.
        **settings: The settings of `run_study` for trials, models and training. `causal` is on by default, so that the
            decoder can run live.

    Returns:
        The trained `Decoder`.

    Raises:
        InputError: If `out` exists, if a setting applies only to studies, if the alignments cannot be combined in one
            decoder, if the data cannot be used, or if the training turns NaN or infinite.

    Examples:
        >>> import jaxalign
        >>> decoder = jaxalign.train_decoder(
        ...     "simulated", subjects="1-2", channels="C3,Cz,C4", model="csp-lda", progress=False
        ... )
        >>> decoder.classes, decoder.ch_names
        (('left_hand', 'right_hand'), ('C3', 'Cz', 'C4'))
        >>> len(decoder.predict("simulated", subjects=3))
        96
    """
    _refuse_settings_of_a_study(settings)
    training = functools.partial(_train, data, settings, str(fold_name), Progress(progress))
    if out is None:
        with tempfile.TemporaryDirectory() as temporary:
            return training(Path(temporary), must_be_stored=False)
    out = Path(out).expanduser()
    if os.path.lexists(out):
        raise InputError(f"{out} exists; name a new file for the decoder, or delete that one.")
    work = out.with_name(f"{out.name}.training")
    decoder = training(work, must_be_stored=True)
    decoder.save(out)
    folder.remove(work)
    return decoder


def _refuse_settings_of_a_study(settings: Mapping[str, Any]) -> None:
    pipelines = Keywords.parsed("pipelines", settings.get("pipelines")) or ()
    given = {*settings, *(name for pipeline in pipelines for name in pipeline.settings)}
    for name in keywords_of_a_study_alone():
        if name in given:
            raise InputError(f"{name} applies to a study, and a decoder trains on everybody; leave it out.")


def _check_alignments(pipelines: Sequence[PipelineSpec]) -> None:
    alignments = list(dict.fromkeys(pipeline.alignment for pipeline in pipelines))
    can_vote = len(alignments) == 1 or all(one.adabn or one.latent for one in alignments)
    has_one_input = len({pipeline.input for pipeline in pipelines}) == 1
    sees_a_target = any(one.mcc or not one.is_offline for one in alignments)
    if not (can_vote and has_one_input) or sees_a_target:
        raise InputError(
            f"got align {','.join(map(str, alignments))}; a decoder has one alignment with one set of its settings, or "
            "adabn and latent on one alignment of the input. It takes no mcc, and predict says whether it decodes "
            "trial by trial or by a calibration."
        )


def _check_searches(assembly: Assembly) -> None:
    inputs = {candidate.input for candidate in assembly.candidates}
    if len(inputs) > 1 and len(assembly.pipelines) > 1:
        raise InputError(
            "a decoder has one alignment, and each of its models would search for its own; name one model and one "
            "alignment, or give the alignment its value."
        )


def _unstorable_model(assembly: Assembly) -> str | None:
    """Why the models allow no file, if they allow none."""
    voters = sum(len(assembly.seeds(pipeline)) for pipeline in assembly.pipelines)
    for model in (runner.model for runner in assembly.runners):
        name = model.method.name
        if not model.storable and voters > 1:
            raise InputError(f"the estimator {name!r} cannot vote in a decoder; train it alone, with one seed.")
        if not model.storable:
            return f"the estimator {name!r} could only be stored by pickle"
        if isinstance(model.predictor.adapter.inner, nnx.bridge.ToLinen):
            raise InputError(f"a decoder cannot hold {name!r} behind Flax's bridge; pass the NNX module itself.")
    return None


def _own_alignment(assembly: Assembly, input: InputAlignment) -> Contents | None:
    """Raises `TypeError` if what it learns cannot be stored."""
    if not input.method.is_own:
        return None
    source = assembly.source
    learnt = source.learnt(input, assembly.folds[0])
    x = np.asarray(source.unaligned().x)
    return describe_alignment(input.method, source.adapter(input), learnt, x, source.tried[input].shape)


def _why_unstorable(assembly: Assembly) -> str | None:
    of_the_model = _unstorable_model(assembly)
    input = assembly.candidates[0].input
    try:
        _own_alignment(assembly, input)
    except TypeError as error:
        return f"what {input.method} learns holds {error}, and not only arrays in dicts, lists and tuples"
    return of_the_model


def _notes_on_own_code(assembly: Assembly) -> Iterator[str]:
    input = assembly.candidates[0].input
    if not assembly.source.adapter(input).has_running_update:
        yield (
            f"The alignment {input.method} has no running update, so online decoding fits it anew to the last "
            f"{UpdateRule.capacity} trials at each step, and takes no half_life."
        )
    keywords = {input.method.name: ("align", input.method)} if input.method.is_own else {}
    for model in (runner.model for runner in assembly.runners):
        if model.storable and not is_stored_in_full(model.predictor.adapter.inner):
            keywords[model.method.name] = "model", model.method
    for keyword, method in keywords.values():
        importing = ", or set import_code" if own_code.how_to_import(method) else ""
        yield f"The file will not hold the code of {method}. To open it, pass that as {keyword}{importing}."


def _signs_of_one_state(trials: Trials, assembly: Assembly) -> dict[str | int, OneStateSign | None]:
    """For each value of `align_by` that the decoder may come to have."""
    cohort = assembly.source.cohort
    sessions = list(cohort.sessions(cohort.kept).values())
    subjects = [cohort.of(subject) for subject in cohort.subjects]
    values = {candidate.grouping.align_by for candidate in assembly.candidates}
    if cohort.predicts_numbers:
        return dict.fromkeys(values)
    return {by: OneStateSign.of(trials.X, cohort.labels, subjects if by == "subject" else sessions) for by in values}


def _seen_before(pipelines: Sequence[PipelineSpec]) -> Seen:
    """The people whom their starts have learnt from."""
    of_each = (opened(start).seen for start in start_checks.starts_of(pipelines))
    return functools.reduce(Seen.together_with, of_each, Seen())


def _fit_voters(assembly: Assembly) -> Voters:
    fitted = {one.pipeline: one.folds for one in fit_all(assembly.pipelines, assembly, one_alignment=True)}
    return [(pipeline.candidate(one.point), one) for pipeline in assembly.pipelines for one in fitted[pipeline]]


def _members(assembly: Assembly, voters: Voters, pipelines_count_alike: bool) -> list[Member]:
    adabn = any(pipeline.alignment.adabn for pipeline, _ in voters)
    members = []
    for pipeline, trained in voters:
        fitted = trained.fitted(adabn)
        if fitted is None:
            raise InputError(
                f"the training of {pipeline.model} turned NaN or infinite; lower learning_rate, or check the data."
            )
        weight = 1 / len(assembly.seeds(pipeline)) if pipelines_count_alike else 1.0
        members.append(Member(pipeline.model, trained.runner.model.context, fitted, weight))
    return members


def _start_of(pipeline: PipelineSpec, trained: TrainedFold) -> dict[str, Any]:
    seed = trained.job.seed
    weights = trained.runner.model.describe_start(range(seed, seed + 1))
    return {"start": {"name": str(pipeline.starting.start), **weights}} if weights else {}


def _methods_of(voters: Voters) -> list[dict[str, Any]]:
    return [
        {
            "pipeline": pipeline.name,
            "seed": trained.job.seed,
            "chose": as_json(trained.point),
            "arguments": records.arguments_by_part(pipeline, trained.runner),
            **_start_of(pipeline, trained),
        }
        for pipeline, trained in voters
    ]


def _alignment_header(input: InputAlignment, adabn: bool) -> dict[str, Any]:
    method = input.method
    header = {
        "reference": method.built_in or method.name,
        "adabn": adabn,
        "align_by": input.grouping.align_by,
        "robust": input.grouping.robust,
        "skip_artefacts": input.grouping.skip_artefacts,
    }
    return header if method.is_own else header | {"arguments": as_json(method.resolved_arguments())}


def _train(
    data: Any, settings: Mapping[str, Any], fold_name: str, progress: Progress, work: Path, must_be_stored: bool
) -> Decoder:
    request = Request(settings, work, for_decoder=True, data=data)
    _check_alignments(outline_of(request.keywords).pipelines)
    fingerprints = fingerprints_of(request.methods())

    trials = load_selection(data, request.keywords.for_loading())
    keywords = request.keywords_for(trials)
    study = study_of(keywords)
    _check_alignments(study.pipelines)
    start_checks.check_pipelines(study.candidates, trials, request.accepted(keywords))
    cohort = Cohort.from_trials(trials, study.protocol, study.candidates, study.selection.band)
    source = AlignedDataSource.of(trials, lambda: load_selection(data, study.selection), cohort)
    everybody = Fold(fold_name, cohort.kept, np.zeros(0, int))
    workplace = Workplace(Store(work, progress.reached), request.execution, progress, study.defaults)
    assembly = Assembly(study.pipelines, source, [everybody], workplace, study.protocol.traits, fingerprints)
    _check_searches(assembly)
    if "one-class" not in request.accepted(keywords):
        level = class_layout.smallest_mixed_level(trials)
        class_layout.refuse_aligning_classes_away(level, cohort, study.candidates)
        class_layout.refuse_adapting_models(level, assembly)
    unstorable = _why_unstorable(assembly)
    if unstorable and must_be_stored:
        raise InputError(f"this decoder could not be saved, since {unstorable}; train it from Python without a file.")

    pipeline_records = records.pipeline_records(assembly, keywords)
    notes = [*cohort.notes, *duplicate_notes(duplicates(trials)), *assembly.notes]
    notes += notes_on_idle_settings(assembly, keywords, request.given, pipeline_records)
    if unstorable:
        notes.append(f"This decoder cannot be saved, since {unstorable}.")
    progress.say(trials.described(*notes, *_notes_on_own_code(assembly)))
    origin = {
        "settings": keywords.as_json(),
        "data": {"name": trials.name, "fingerprint": source.fingerprint, "shape": trials.X.shape},
        "arguments": records.default_arguments(study, assembly),
    }
    input_spec = InputSpec.of(trials)
    levels = Levels.of(trials.X, list(cohort.sessions(cohort.kept).values()))
    signs = _signs_of_one_state(trials, assembly)
    seen = _seen_before(study.pipelines).after_training_on(trials)
    del trials  # the source owns the signals now

    with compile_cache(), folder.claimed(work, origin | {"pipelines": pipeline_records} | request.record(keywords)):
        voters = _fit_voters(assembly)
        members = _members(assembly, voters, study.pipelines_count_alike)

    input = voters[0][0].input
    align_by = input.grouping.align_by
    classes = () if cohort.predicts_numbers else tuple(cohort.classes.tolist())
    methods = _methods_of(voters)
    fitted = members[0].pipeline
    if fitted.predictor.adapter.jittable:
        fitted = FittedPipeline.vote([one.pipeline for one in members], tuple(one.weight for one in members))
    screen = Screen(fitted, input_spec.shape, levels, signs[align_by])
    if unstorable:
        return Decoder(classes, input_spec, align_by, screen, unstorable, methods)
    header = {
        "classes": classes,
        **input_spec.as_header(),
        "alignment": _alignment_header(input, fitted.adabn),
        "origin": origin | {"methods": methods, "versions": versions()},
    }
    contents = contents_of(header, fitted.variables, members, _own_alignment(assembly, input))
    return Decoder(classes, input_spec, align_by, screen, contents.with_screen(screen).with_seen(seen), methods)
