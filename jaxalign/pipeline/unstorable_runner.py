"""Getting the jobs of a scikit-learn estimator fitted, which leave predictions in place of weights."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxalign.config.adaptation import FineTuning
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.pipeline import responses
from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import Fold
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.model import FoldJob, OneStepModel
from jaxalign.pipeline.runner import OFFLINE, ModelRunner, TrainedFold
from jaxalign.runtime import distributed
from jaxalign.storage.origins import Origin
from jaxalign.storage.store import Prediction
from jaxalign.training.jobs import Result

_STREAMED_TRIALS = 4


class UnstorableModelRunner(ModelRunner):
    """The runner of a model that cannot be stored. The store keeps its predictions in place of weights.

    A job is fitted only if one of the predictions that it will be asked for is missing.
    """

    model: OneStepModel

    def weights_path(self, key: str) -> str:
        return ""

    def curve(self, key: str) -> np.ndarray:
        return np.zeros((0, 0))

    def _origin(self, data: Aligned, fold_job: FoldJob, finetune: FineTuning, predicts: bool) -> Origin:
        """Its stored predictions may also come from the running update of the user's alignment."""
        origin = super()._origin(data, fold_job, finetune, predicts)
        input = self._trains.input
        adapter = self.source.adapter(input)
        if input.method.is_own and adapter.has_running_update:
            trials, _ = responses.labelled_noise(self.source.shape[1:], 1, _STREAMED_TRIALS)
            learnt = self.source.learnt(input, fold_job.fold)
            origin.responses.append(responses.of_running_update(adapter, learnt, trials.astype(np.float32)))
        return origin

    def _stored_use(self, fold: Fold, use: str) -> str:
        """All predictions but offline ones depend on the calibration trials."""
        calibration = self.cohort.calibration(fold.test)
        return fingerprint(use, calibration) if use != OFFLINE and len(calibration) else use

    def _has_all(self, key: str, fold: Fold, uses: Sequence[str]) -> bool:
        return bool(uses) and all(self._store.has_prediction(key, self._stored_use(fold, use)) for use in uses)

    def fit(
        self, pipeline: PipelineSpec, title: str, data: Aligned, jobs: Mapping[str, FoldJob], uses: Sequence[str] = ()
    ) -> dict[str, TrainedFold]:
        keys = self._keys(pipeline, data, jobs, predicts=OFFLINE in uses)
        by_key = {keys[name]: job for name, job in jobs.items()}
        # Later predictions need the fitted model itself, which no process can hand to another.
        needed_later = list(uses) != [OFFLINE]
        mine = by_key if needed_later else distributed.share(by_key)
        missing = {key: job for key, job in mine.items() if not self._has_all(key, job.fold, uses)}
        if self._workplace.dry_run:
            missing = {key: job for key, job in missing.items() if key not in self._in_memory}
        predicts_now = OFFLINE in uses and (distributed.is_first() or not needed_later)

        def fit_and_predict(key: str) -> tuple[Result | None, Prediction | None]:
            result = self.model.result_of(data, missing[key])
            fold = missing[key].fold
            prediction = self.predict_test(data, result, fold, self._trains.alignment) if predicts_now else None
            return result if needed_later else None, prediction

        def keep(key: str, outcome: tuple[Result | None, Prediction | None]) -> None:
            result, prediction = outcome
            if result is not None:
                self._in_memory[key] = result
            if prediction is not None:
                self._store.save_prediction(key, OFFLINE, prediction)

        if missing and self._workplace.dry_run:
            self._in_memory |= dict.fromkeys(missing, self._estimate(title, data, missing, pipeline.finetune))
        elif missing:
            with self._workplace.progress.stage(title, missing, 1):
                self._keep_each(self.model.for_each(list(missing), fit_and_predict), keep)
        if not self._workplace.dry_run:
            distributed.meet()
        return self._as_trained(keys, jobs)

    def remembered(self, trained: TrainedFold, use: str, predict: Callable[[], Prediction]) -> Prediction:
        use = self._stored_use(trained.fold, use)
        if self._store.has_prediction(trained.key, use):
            return self._store.prediction(trained.key, use)
        prediction = predict()
        if not self._workplace.dry_run and distributed.is_first():
            self._store.save_prediction(trained.key, use, prediction)
        return prediction
