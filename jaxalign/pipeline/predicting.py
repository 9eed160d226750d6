"""A pipeline's predictions for the test trials of its folds: all at once, or trial by trial."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import entr

from jaxalign.config.adaptation import UpdateRule
from jaxalign.config.pipeline import PipelineSpec
from jaxalign.pipeline.assembly import Assembly
from jaxalign.pipeline.fingerprint import fingerprint
from jaxalign.pipeline.fitted import StreamOptions
from jaxalign.pipeline.runner import OFFLINE, TrainedFold
from jaxalign.pipeline.stages import by_candidate
from jaxalign.runtime.resources import cores
from jaxalign.runtime.seeds import generator
from jaxalign.runtime.threads import in_threads
from jaxalign.storage.store import Prediction


def use_of(pipeline: PipelineSpec, votes: bool = False) -> str:
    """Names this pipeline's predictions among those of one fitted model. It covers all else that they depend on.

    `votes` says that an ensemble chooses its voters by them. Stored files bear this name, so its words must stay.
    """
    if pipeline.alignment.is_offline:
        return OFFLINE
    if pipeline.alignment.is_calibrated:
        return fingerprint("online", None, votes)
    rule = pipeline.stream
    stored = {
        "stream": str(rule),
        "stream_capacity": rule.capacity,
        "stream_window": rule.size,
        "stream_half_life": rule.half_life,
        "stream_buffer": rule.buffer_size,
        "stream_warm_up": rule.warm_up,
    }
    return fingerprint("adaptive", stored, votes)


def _uncertainty(draws: np.ndarray) -> dict[str, np.ndarray]:
    """In nats, from probabilities `(draws, trials, classes)`."""
    entropy = entr(draws.mean(0)).sum(-1)
    mean_entropy = entr(draws).sum(-1).mean(0)
    return {"entropy": entropy, "mutual_information": np.maximum(entropy - mean_entropy, 0)}


def _at_once(assembly: Assembly, pipeline: PipelineSpec, trained: Sequence[TrainedFold]) -> list[Prediction]:
    """With the uncertainty from Monte Carlo dropout, if the pipeline asks for it."""
    runner = trained[0].runner
    alignment = pipeline.alignment
    data = assembly.data(pipeline.input, alignment.is_calibrated)
    passes = 0 if "mc_dropout" in runner.model.ignored_settings else pipeline.mc_dropout

    def predict_fold(one: TrainedFold) -> Prediction:
        predict_test = functools.partial(runner.predict_test, data, one.result(), one.fold, alignment)
        prediction = predict_test()
        if not passes:
            return prediction
        draws = range(one.job.seed * passes, (one.job.seed + 1) * passes)
        sampled = np.array([predict_test(draw).probabilities for draw in draws])
        return prediction._replace(columns=_uncertainty(sampled))

    use = use_of(pipeline, assembly.votes)
    return [runner.remembered(one, use, functools.partial(predict_fold, one)) for one in trained]


def _stream_options(rule: UpdateRule, longest: int) -> StreamOptions:
    """A ring longer than any session would give the same predictions, more slowly."""
    return StreamOptions(
        adabn=not rule.frozen,
        capacity=min(rule.kept_trials, longest) if rule.kept_trials else None,
        half_life=rule.half_life if rule.takes("half_life") else None,
        kmeans=rule.kmeans,
        warm_up=rule.warm_up,
        ttime=rule.updates_weights,
    )


def _stream_fold(
    raw: np.ndarray, pipeline: PipelineSpec, trained: TrainedFold, options: StreamOptions, votes: bool
) -> Prediction:
    cohort = trained.runner.cohort
    fold = trained.fold
    rule = pipeline.stream
    fitted = trained.fitted()
    probabilities = np.full((len(raw), len(cohort.classes)), np.nan, np.float32)
    position = np.zeros(len(raw), int)
    flagged = np.zeros(len(raw), int)
    for trials in cohort.sessions(fold.test).values():
        random = generator(trained.job.seed, "stream", cohort.subject[trials[0]], int(trials[0]))
        order = random.permutation(trials) if rule.shuffled else trials
        position[order] = np.arange(len(order))
        # A session that only calibrates is not scored, but an ensemble chooses its voters by it.
        if fitted is None or (cohort.calibrates[trials].all() and not votes):
            continue
        others = cohort.calibration(fold.test) if pipeline.finetune.is_used else fold.train
        buffer = raw[random.permutation(others)[: rule.buffer_size]] if rule.buffer else None
        step = fitted.stream(raw.shape[1:], options, buffer)
        for trial in order:
            probabilities[trial], flagged[trial] = step(raw[trial])
    if cohort.predicts_numbers:  # a flagged trial gets the best guess that needs no signal
        probabilities[flagged > 0] = cohort.mean_label(fold.train)
    columns = {"position": position[fold.test], "flagged": flagged[fold.test]}
    return Prediction(probabilities[fold.test], columns)


def _trial_by_trial(assembly: Assembly, pipeline: PipelineSpec, trained: Sequence[TrainedFold]) -> list[Prediction]:
    """With each trial's `position` in its session, and whether it was `flagged`."""
    runner = trained[0].runner
    raw = np.asarray(assembly.source.unaligned().x)
    longest = max(len(trials) for one in trained for trials in runner.cohort.sessions(one.fold.test).values())
    options = _stream_options(pipeline.stream, longest)
    use = use_of(pipeline, assembly.votes)

    def predict_fold(one: TrainedFold) -> Prediction:
        return runner.remembered(one, use, lambda: _stream_fold(raw, pipeline, one, options, assembly.votes))

    # Only a stream that is compiled whole keeps to one core, and leaves the others free.
    is_compiled = runner.model.predictor.adapter.jittable and assembly.source.adapter(pipeline.input).jittable
    return in_threads(predict_fold, trained, cores() if is_compiled else 1)


def predict(assembly: Assembly, pipeline: PipelineSpec, trained: Sequence[TrainedFold]) -> list[Prediction]:
    """For the test trials of each of the pipeline's fitted folds, under what that fold's search chose."""
    predict_folds = _trial_by_trial if pipeline.alignment.is_adaptive else _at_once
    predictions: dict[int, Prediction] = {}
    for candidate, places in by_candidate(pipeline, trained).items():
        found = predict_folds(assembly, candidate, [trained[place] for place in places])
        predictions |= zip(places, found, strict=True)
    return [predictions[place] for place in range(len(trained))]
