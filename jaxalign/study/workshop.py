"""Getting jobs trained: those that the run folder lacks, on this process's share, or only rehearsed for a dry run."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxalign.config.methods import Alignment
from jaxalign.config.settings import Study
from jaxalign.runtime import distributed
from jaxalign.study.classical import ClassicalLearner
from jaxalign.study.cohort import Cohort
from jaxalign.study.learners import Learner
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.progress import Progress
from jaxalign.study.protocols import Fold, split
from jaxalign.study.store import Store
from jaxalign.study.views import View
from jaxalign.training.jobs import Job, Result


class Trained(NamedTuple):
    key: str
    fold: Fold
    seed: int
    hyperparameters: dict[str, Any]


@dataclasses.dataclass
class Workshop:
    """One model under one alignment method."""

    model: str
    how: Alignment
    learner: Learner
    cohort: Cohort
    study: Study
    store: Store
    progress: Progress
    plan: list[dict[str, Any]] | None  # in a dry run, a row for each stage that it would train
    stand_ins: dict[str, Result] = dataclasses.field(default_factory=dict)
    trained: dict[Pipeline, list[Trained]] = dataclasses.field(default_factory=dict)

    @property
    def is_network(self) -> bool:
        return not isinstance(self.learner, ClassicalLearner)

    @property
    def seeds(self) -> range:
        return range(self.study.seeds if self.is_network else 1)

    def job(self, view: View, fold: Fold, seed: int, **hyperparameters: Any) -> Job:
        """Named after the fold alone, so that pipelines differ in neither split nor starting weights."""
        train, validation = split(self.cohort, fold.pool, self.study.validation, seed, fold.name)
        unlabelled = fold.held if self.how.mcc else ()
        return Job(fold.name, train, validation, seed, view.scale(train), unlabelled=unlabelled, **hyperparameters)

    def fit(self, stage: str, view: View, jobs: Mapping[str, Job], finetune: str = "none") -> None:
        """Afterwards, `result` has every job's."""
        title = f"{self.model} {self.how} {stage}".strip()
        mine = {key: job for key, job in distributed.share(dict(jobs)).items() if not self.store.has(key)}
        if self.plan is not None:
            stand_in = self.store.result(next(iter(jobs))) if not mine else None
            if stand_in is None:
                row, stand_in = self.learner.estimate_time(view, self.cohort, mine, finetune)
                self.plan.append({"stage": title, "jobs": len(mine), "epochs": self.learner.epochs(finetune), **row})
            self.stand_ins |= dict.fromkeys(jobs, dataclasses.replace(stand_in, failed=not stand_in.variables))
            return
        if mine:
            with self.progress.stage(title, mine, self.learner.epochs(finetune)):
                self.learner.fit(view, self.cohort, mine, self.store, finetune)
        distributed.meet()

    def result(self, key: str) -> Result:
        return self.stand_ins.get(key) or self.store.result(key)

    def probabilities(
        self, view: View, result: Result, trials: np.ndarray, how: Alignment | None = None, draw: int | None = None
    ) -> np.ndarray:
        """`(trials, classes)` for rising trials, and NaN from a network that failed."""
        cohort, how = self.cohort, how or self.how
        found = np.full((len(trials), len(cohort.classes)), np.nan, np.float32)
        if result.failed:
            return found
        variables, online = self.learner.variables(result), how.timing == "online"
        groups = (cohort.calibrations if online else cohort.sessions)(trials).values() if how.by_group else [trials]
        for members in groups:
            context = members[cohort.calibrates[members]] if online else None
            found[np.searchsorted(trials, members)] = self.learner.predictor(
                variables, view.x, members, result.scale, draw, adapt=how.adabn, context=context
            )
        return found
