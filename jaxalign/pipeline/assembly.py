"""From pipelines to the runners of their models, all checked before any training."""

import collections
import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from jaxalign.config import paths
from jaxalign.config.alignment import InputAlignment
from jaxalign.config.method import Method
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.config.protocol import Traits
from jaxalign.config.search import OF_A_JOB, Search
from jaxalign.errors import InputError
from jaxalign.pipeline import support
from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.model import Model, ModelSetup
from jaxalign.pipeline.runner import ModelRunner, Workplace
from jaxalign.pipeline.source import AlignedDataSource
from jaxalign.pipeline.unstorable_runner import UnstorableModelRunner

Fingerprints = Mapping[Hashable, str]


def fingerprints_of(methods: Iterable[Method]) -> Fingerprints:
    """Of the user's code, before any of it is called. Arguments are left to the names of the jobs."""
    return {method.code_identity: fingerprint(method.code()) for method in methods if method.is_own}


def _code_of(model: Model, fingerprints: Fingerprints) -> str:
    """What the name of a model and its alignment leaves open about its weights. It is empty for built-in ones."""
    pipeline = model.setup.pipeline
    named = [pipeline.model, pipeline.alignment.method]
    of_training = [getattr(pipeline.training, name) for name in paths.OF_TRAINING if name not in model.ignored_settings]
    own = [method for method in (*named, *of_training) if method is not None and method.is_own]
    parts: list[str | None] = [fingerprints[method.code_identity] for method in own]
    parts += [method.built_in for method in named if method.built_in not in (None, method.name)]
    for method in filter(None, of_training):  # an object among the arguments of a built-in one is the user's code
        objects = [value for value in method.arguments.values() if callable(value) and not method.is_own]
        parts += map(fingerprint, objects)
    return fingerprint(parts) if parts else ""


def _shaping_training(pipeline: PipelineSpec) -> PipelineSpec:
    """Pipelines that agree in this share a model and its compiled programs."""
    search = Search(grid=pipeline.search.only(OF_A_JOB).grid)
    return dataclasses.replace(pipeline.unnamed.base, seeds=1, donors=None, search=search)


class Assembly:
    """The pipelines of a study, a decoder or an estimator, with their signals and the runners of their models.

    Making it raises for whatever can be known to fail before training.

    Args:
        pipelines: Those that make no sense with their model or their protocol are left out, with a note.
        traits: Of the protocol that made the folds.
        fingerprints: From `fingerprints_of`.

    Attributes:
        pipelines: Those that are left. None searches a setting that its model ignores.
        candidates: Every ordinary pipeline that a fold may come to use.
        votes: Whether an ensemble is among them.
        notes: What was left out, and what the models have to say.
    """

    def __init__(
        self,
        pipelines: Sequence[PipelineSpec],
        source: AlignedDataSource,
        folds: Sequence[Fold],
        workplace: Workplace,
        traits: Traits,
        fingerprints: Fingerprints,
    ) -> None:
        self.source = source
        self.folds = folds
        self.workplace = workplace
        self._traits = traits
        self._fingerprints = fingerprints
        self._runners: dict[PipelineSpec, ModelRunner] = {}

        self._try_alignments(pipelines)
        self._kinds = support.kinds_of_models(pipelines, source)
        supported, notes = support.supported(pipelines, self._kinds, source, traits)
        self.pipelines = [self._with_effective_search(pipeline) for pipeline in supported]
        for pipeline in self.pipelines:
            support.check_task(pipeline, source.cohort.for_pipeline(pipeline))
        support.check_starts(self.pipelines, self._kinds)
        self._try_alignments(self.pipelines)
        self.candidates = [one for pipeline in self.pipelines for one in pipeline.candidates]
        self._by_input = collections.defaultdict(list)
        for candidate in self.candidates:
            self._by_input[candidate.input].append(candidate)
        self.votes = any(pipeline.voters for pipeline in self.pipelines)
        for candidate in self.candidates:
            self._check(candidate)
            notes += self.runner(candidate).model.notes
        self.notes = list(dict.fromkeys(notes))

    def _try_alignments(self, pipelines: Sequence[PipelineSpec]) -> None:
        for candidate in (one for pipeline in pipelines for one in pipeline.candidates):
            if candidate.input not in self.source.tried:
                self.source.try_alignment(candidate.input, self.folds[0])

    def _with_effective_search(self, pipeline: PipelineSpec) -> PipelineSpec:
        ignored = self._kinds[pipeline.model].ignored_settings
        effective = [path for path in pipeline.search.grid if paths.part_and_name(path)[0] not in ignored]
        return dataclasses.replace(pipeline, search=pipeline.search.only(effective))

    def _check(self, pipeline: PipelineSpec) -> None:
        runner = self.runner(pipeline)
        support.check_stream(pipeline, self.source)
        if runner.cohort.mirror is not None and runner.model.setup.shape[0] != self.source.shape[1]:
            name = pipeline.alignment.method.name
            raise InputError(f"the alignment {name!r} changes the number of channels; leave mirror out.")
        runner.model.check(pipeline)

    def _new_runner(self, pipeline: PipelineSpec, kind: type[Model]) -> ModelRunner:
        adapter = self.source.adapter(pipeline.input)
        shape, applies_under_jit = self.source.tried[pipeline.input]
        setup = ModelSetup(
            pipeline=pipeline,
            shape=shape,
            cohort=self.source.cohort.for_pipeline(pipeline),
            execution=self.workplace.execution,
            for_one_subject=self._traits.has_individual_models,
            align_in_epoch=adapter.apply_to_one if adapter.learns and applies_under_jit else None,
        )
        model = kind(setup)
        runner_class = ModelRunner if model.storable else UnstorableModelRunner
        return runner_class(model, _code_of(model, self._fingerprints), self.source, self.workplace)

    def runner(self, pipeline: PipelineSpec) -> ModelRunner:
        """If the pipeline searches, this is the runner of its first candidate."""
        candidate = pipeline.candidate(pipeline.search.first_point)
        shaping = _shaping_training(candidate)
        if shaping not in self._runners:
            self._runners[shaping] = self._new_runner(shaping, self._kinds[candidate.model])
        return self._runners[shaping]

    @property
    def runners(self) -> list[ModelRunner]:
        return list(self._runners.values())

    def seeds(self, pipeline: PipelineSpec) -> range:
        return range(pipeline.seeds if self.runner(pipeline).model.draws_random_numbers else 1)

    def needed(self, input: InputAlignment, calibrated: bool) -> np.ndarray:
        """The trials to align. The user's method is never handed a group that no pipeline may align in this way."""
        users = self._by_input[input]
        if not input.method.is_own or any(one.donors for one in users):
            return self.source.cohort.kept
        sides = [fold.train for fold in self.folds]
        if calibrated or any(one.alignment.is_offline for one in users):
            sides += [fold.test for fold in self.folds]
        return np.unique(np.concatenate(sides))

    def data(self, input: InputAlignment, calibrated: bool = False) -> Aligned:
        """Valid until the signals are asked for under another alignment."""
        return self.source.aligned(input, calibrated, self.needed(input, calibrated))
