"""Training a decoder on everybody, as one fold of a study that holds nobody out."""

import functools
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from flax import nnx

from jaxalign.config.keywords import DecoderKeywords
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import STUDY_ONLY, Adaptation, Execution, Study
from jaxalign.config.signatures import takes_settings
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.sources import load_selection
from jaxalign.decoding import own_code
from jaxalign.decoding.contents import Contents, Member, contents_of, describe_alignment
from jaxalign.decoding.decoder import Decoder
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.decoding.levels import Levels
from jaxalign.decoding.one_state import OneStateSign
from jaxalign.decoding.screening import Screen
from jaxalign.errors import InputError
from jaxalign.pipeline import stages
from jaxalign.pipeline.aligned_data import AlignedDataSource
from jaxalign.pipeline.arguments import resolved_arguments
from jaxalign.pipeline.assembly import Assembly, assemble, fingerprints_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.fitted import FittedPipeline
from jaxalign.results.config import versions
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.storage import folder
from jaxalign.storage.decoder_file import is_stored_in_full
from jaxalign.storage.store import Store
from jaxalign.study import class_layout
from jaxalign.study.defaults import BY_THE_DATA, Request
from jaxalign.study.doubts import unused_settings


@takes_settings(Study, Execution, without=STUDY_ONLY, causal=True, **BY_THE_DATA)
def train_decoder(
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
    fold_name: str = "everybody",
    **settings: Unpack[DecoderKeywords],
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
    if given := [name for name in STUDY_ONLY if name in settings]:
        raise InputError(f"{given[0]} applies to a study, and a decoder trains on everybody; leave it out.")
    training = functools.partial(_DecoderTraining, data, settings, str(fold_name), Progress(progress))
    if out is None:
        with tempfile.TemporaryDirectory() as temporary:
            return training(Path(temporary)).run(must_be_stored=False)
    if os.path.lexists(out := Path(out).expanduser()):
        raise InputError(f"{out} exists; name a new file for the decoder, or delete that one.")
    work = out.with_name(f"{out.name}.training")
    decoder = training(work).run(must_be_stored=True)
    decoder.save(out)
    folder.remove(work)
    return decoder


def _check_alignments(study: Study) -> None:
    one_reference = len({spec.reference for spec in study.align}) == 1
    can_vote = one_reference and all(spec.adabn or spec.latent for spec in study.align)
    if (len(study.align) > 1 and not can_vote) or any(spec.mcc or spec.timing != "offline" for spec in study.align):
        raise InputError(
            f"got align {','.join(map(str, study.align))}; a decoder has one alignment, or adabn and latent on one "
            "alignment of the input. It takes no mcc, and predict says whether it decodes trial by trial."
        )


def _unstorable_model(assembly: Assembly) -> str | None:
    """Why the models allow no file, if they allow none."""
    models = [runner.model for runner in assembly.runners.values()]
    for model in models:
        name = model.setup.plugin.name
        if not model.storable and sum(one.seeds for one in models) > 1:
            raise InputError(f"the estimator {name!r} cannot vote in a decoder; train it alone, with one seed.")
        if not model.storable:
            return f"the estimator {name!r} could only be stored by pickle"
        if isinstance(model.predictor.adapter.inner, nnx.bridge.ToLinen):
            raise InputError(f"a decoder cannot hold {name!r} behind Flax's bridge; pass the NNX module itself.")
    return None


def _notes_on_own_code(assembly: Assembly, source: AlignedDataSource) -> Iterator[str]:
    ((reference, alignment),) = source.alignments.items()
    if not alignment.has_running_update:
        yield (
            f"The alignment {reference} has no running update, so online decoding fits it anew to the last "
            f"{Adaptation.stream_capacity} trials at each step, and takes no half_life."
        )
    own = {"align": [reference] if reference.is_own else [], "model": []}
    for (plugin, _), runner in assembly.runners.items():
        if runner.model.storable and not is_stored_in_full(runner.model.predictor.adapter.inner):
            own["model"].append(plugin)
    for keyword, plugins in own.items():
        for plugin in dict.fromkeys(plugins):
            importing = ", or set import_code" if own_code.how_to_import(plugin) else ""
            yield f"The file will not hold the code of {plugin}. To open it, pass that as {keyword}{importing}."


class _DecoderTraining:
    """One call of `train_decoder`. The settings are checked when it is made, and the data is loaded when it runs."""

    def __init__(self, data: Any, settings: Mapping[str, Any], fold_name: str, progress: Progress, work: Path) -> None:
        self._data = data
        self._fold_name = fold_name
        self._progress = progress
        self._work = work
        self._request = Request(settings, work, for_decoder=True)
        self._study, self._execution = self._request.before_loading()
        _check_alignments(self._study)
        self._fingerprints = fingerprints_of(self._study)

    @property
    def _reference(self) -> Plugin:
        return self._study.align[0].reference

    def _own_alignment(self, source: AlignedDataSource, fold: Fold) -> Contents | None:
        if not self._reference.is_own:
            return None
        alignment, learnt = source.alignments[self._reference], source.learnt(self._reference, fold)
        x, shape = np.asarray(source.unaligned().x), source.aligned_shapes[self._reference]
        return describe_alignment(self._reference, alignment, learnt, x, shape)

    def _members(self, assembly: Assembly, source: AlignedDataSource, fold: Fold) -> Iterator[Member]:
        data, adabn = source.aligned(self._reference, False, fold.train), any(one.adabn for one in self._study.align)
        for spec in assembly.specs:
            runner = assembly.runner(spec)
            weight = 1 / runner.model.seeds if self._study.vote == "pipelines" else 1.0
            for trained in stages.train(runner, data, spec.base, [fold]).folds:
                if (pipeline := runner.pipeline(trained, adabn)) is None:
                    raise InputError(
                        f"the training of {spec.model} turned NaN or infinite; lower learning_rate, or check the data."
                    )
                yield Member(spec.model, runner.model.context, pipeline, weight)

    def run(self, must_be_stored: bool) -> Decoder:
        work = self._work
        trials = load_selection(self._data, self._study)
        study = self._study = self._request.study_for(trials)
        cohort, input_spec = Cohort.from_trials(trials, study), InputSpec.of(trials)
        fold = Fold(self._fold_name, cohort.kept, np.zeros(0, int))
        source = AlignedDataSource(trials, lambda: load_selection(self._data, study), cohort, study)
        store = Store(work, self._progress.reached)
        assembly = assemble(study, self._execution, self._fingerprints, source, fold, store, self._progress)
        if "one-class" not in self._request.accepted(study):
            level = class_layout.smallest_mixed_level(trials)
            class_layout.refuse_aligning_classes_away(level, study)
            class_layout.refuse_adapting_models(level, assembly)
        unstorable, own_alignment = _unstorable_model(assembly), None
        try:
            own_alignment = self._own_alignment(source, fold)
        except TypeError as error:
            unstorable = f"what {self._reference} learns holds {error}, and not only arrays in dicts, lists and tuples"
        if unstorable and must_be_stored:
            raise InputError(
                f"this decoder could not be saved, since {unstorable}; train it from Python without a file."
            )

        notes = [*cohort.notes, *duplicate_notes(duplicates(trials)), *assembly.notes]
        notes += unused_settings(study, self._request.given, assembly.records())
        notes += [f"This decoder cannot be saved, since {unstorable}."] if unstorable else []
        self._progress.say(trials.described(*notes, *_notes_on_own_code(assembly, source)))
        origin = {
            "settings": study.as_json(),
            "data": {"name": trials.name, "fingerprint": source.fingerprint, "shape": trials.X.shape},
            "arguments": resolved_arguments(study, assembly),
        }
        sessions = list(cohort.sessions(cohort.kept).values())
        levels = Levels.of(trials.X, sessions)
        groups = sessions if study.align_by != "subject" else [cohort.of(subject) for subject in cohort.subjects]
        one_state = OneStateSign.of(trials.X, cohort.labels, groups)
        del trials  # the source owns the signals now
        config = origin | {"pipelines": assembly.records()} | self._request.record(study)
        with compile_cache(), folder.claimed(work, config):
            members = list(self._members(assembly, source, fold))

        classes, first = tuple(cohort.classes.tolist()), members[0].pipeline
        if not first.predictor.adapter.jittable:
            screen = Screen(first, input_spec.shape, levels, one_state)
            return Decoder(classes, input_spec, study.align_by, screen, str(unstorable))
        alignment = {"reference": self._reference.name, "adabn": first.adabn, "align_by": study.align_by}
        if study.shrinkage is not None:
            alignment["shrinkage"] = study.shrinkage
        header = {
            "classes": classes,
            **input_spec.as_header(),
            "alignment": alignment | {"robust": study.robust, "skip_artefacts": study.skip_artefacts},
            "origin": origin | {"versions": versions()},
        }
        vote = FittedPipeline.vote([member.pipeline for member in members], tuple(member.weight for member in members))
        screen = Screen(vote, input_spec.shape, levels, one_state)
        contents = unstorable or contents_of(header, vote.variables, members, own_alignment).with_screen(screen)
        return Decoder(classes, input_spec, study.align_by, screen, contents)
