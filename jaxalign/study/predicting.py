"""A pipeline's predictions for the test trials of its folds: all at once, or trial by trial."""

from collections.abc import Sequence

import numpy as np
from scipy.special import entr

from jaxalign.config.methods import StreamSpec
from jaxalign.config.pipelines import PipelineSpec
from jaxalign.config.settings import Adaptation, Study
from jaxalign.pipeline.aligned_data import Aligned
from jaxalign.pipeline.cohort import generator
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.fitted import StreamOptions
from jaxalign.pipeline.runner import OFFLINE, ModelRunner, TrainedFold
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads
from jaxalign.storage.store import Prediction


def use_of(spec: PipelineSpec, study: Study) -> str:
    """Names this pipeline's predictions among those of one fitted model. It covers all else that they depend on."""
    if spec.alignment.timing == "offline":
        return OFFLINE
    settings = study.section(Adaptation).as_json() | {"stream": str(spec.stream)}
    streaming = settings if spec.alignment.timing == "adaptive" else None
    return fingerprint(spec.alignment.timing, streaming, bool(study.ensemble))


def _uncertainty(draws: np.ndarray) -> dict[str, np.ndarray]:
    """In nats, from probabilities `(draws, trials, classes)`."""
    entropy = entr(draws.mean(0)).sum(-1)
    return {"entropy": entropy, "mutual_information": np.maximum(entropy - entr(draws).sum(-1).mean(0), 0)}


def at_once(runner: ModelRunner, data: Aligned, spec: PipelineSpec, trained: Sequence[TrainedFold]) -> list[Prediction]:
    """With the uncertainty from Monte Carlo dropout, if the study asks for it."""
    passes = 0 if "mc_dropout" in runner.model.ignored_settings else runner.study.mc_dropout

    def predict(one: TrainedFold) -> Prediction:
        prediction = runner.predict_test(data, one, spec.alignment)
        if not passes:
            return prediction
        draws = range(one.job.seed * passes, (one.job.seed + 1) * passes)
        sampled = [runner.predict_test(data, one, spec.alignment, draw).probabilities for draw in draws]
        return prediction._replace(columns=_uncertainty(np.array(sampled)))

    return [runner.remembered(one, use_of(spec, runner.study), lambda one=one: predict(one)) for one in trained]  # type: ignore[misc]


def _stream_options(stream: StreamSpec, study: Study, longest: int) -> StreamOptions:
    """A ring longer than any session would give the same predictions, more slowly."""
    common = StreamOptions(adabn=not stream.frozen, kmeans=stream.kmeans, warm_up=study.stream_warm_up)
    return {
        "exact": common._replace(capacity=min(study.stream_capacity, longest)),
        "window": common._replace(capacity=min(study.stream_window, longest)),
        "running": common,
        "forget": common._replace(half_life=study.stream_half_life),
        "ttime": common._replace(ttime=True),
    }[stream.form]


def _stream_fold(
    runner: ModelRunner, raw: np.ndarray, spec: PipelineSpec, trained: TrainedFold, options: StreamOptions
) -> Prediction:
    cohort, study, fold = runner.cohort, runner.study, trained.fold
    pipeline = runner.pipeline(trained)
    probabilities = np.full((len(raw), len(cohort.classes)), np.nan, np.float32)
    position, flagged = np.zeros(len(raw), int), np.zeros(len(raw), int)
    for trials in cohort.sessions(fold.test).values():
        random = generator(trained.job.seed, "stream", cohort.subject[trials[0]], int(trials[0]))
        order = random.permutation(trials) if spec.stream.shuffled else trials
        position[order] = np.arange(len(order))
        # A session that only calibrates is not scored, but an ensemble chooses its voters by it.
        if pipeline is None or (cohort.calibrates[trials].all() and not study.ensemble):
            continue
        others = fold.train if spec.finetune == "none" else cohort.calibration(fold.test)
        buffer = raw[random.permutation(others)[: study.stream_buffer]] if spec.stream.buffer else None
        step = pipeline.stream(raw.shape[1:], options, buffer)
        for trial in order:
            probabilities[trial], flagged[trial] = step(raw[trial])
    return Prediction(probabilities[fold.test], {"position": position[fold.test], "flagged": flagged[fold.test]})


def trial_by_trial(runner: ModelRunner, spec: PipelineSpec, trained: Sequence[TrainedFold]) -> list[Prediction]:
    """With each trial's `position` in its session, and whether it was `flagged`."""
    cohort, raw = runner.cohort, np.asarray(runner.source.unaligned().x)
    longest = max(len(trials) for one in trained for trials in cohort.sessions(one.fold.test).values())
    options, use = _stream_options(spec.stream, runner.study, longest), use_of(spec, runner.study)

    def predict(one: TrainedFold) -> Prediction:
        return runner.remembered(one, use, lambda: _stream_fold(runner, raw, spec, one, options))

    # Only a stream that is compiled whole keeps to one core, and leaves the others free.
    compiled = runner.model.predictor.adapter.jittable and runner.source.alignments[spec.alignment.reference].jittable
    return in_threads(predict, trained, cores() if compiled else 1)
