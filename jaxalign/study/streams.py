"""The sessions of adaptive pipelines, trial by trial."""

from typing import Any

import flax.linen as nn
import jax
import numpy as np

from jaxalign.adaptive import Adaptive
from jaxalign.config.settings import Study
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import in_threads, one_thread_lapack
from jaxalign.study.cohort import generator
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.views import View
from jaxalign.study.workshop import Trained, Workshop
from jaxalign.training.inference import compiled


def _adaptive(network: nn.Module, pipeline: Pipeline, study: Study, longest: int) -> Adaptive:
    """A ring longer than any session would give the same predictions, more slowly."""
    options: dict[str, dict[str, Any]] = {
        "exact": {"capacity": min(study.stream_capacity, longest)},
        "window": {"capacity": min(study.stream_window, longest)},
        "forget": {"half_life": study.stream_half_life},
        "ttime": {"ttime": True},
    }
    common: dict[str, Any] = {"kmeans": pipeline.stream.kmeans, "warm_up": study.stream_warm_up}
    return Adaptive(network, reference=pipeline.how.reference, **common, **options.get(pipeline.stream.form, {}))


def streamed(
    shop: Workshop, raw: View, pipeline: Pipeline, trained: list[Trained]
) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """For each network, its held trials' probabilities, and their columns `position` and `flagged`."""
    cohort, study = shop.cohort, shop.study
    sessions = [(one, trials) for one in trained for trials in cohort.sessions(one.fold.held).values()]
    stream = _adaptive(shop.learner.predictor.adapter.network, pipeline, study, max(len(one) for _, one in sessions))
    init, step = compiled(stream.init, static_argnums=1), compiled(stream.step)
    results = {one.key: shop.result(one.key) for one in trained}

    def session(item: tuple[Trained, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        one, trials = item
        result, random = results[one.key], generator(one.seed, "stream", cohort.subject[trials[0]], int(trials[0]))
        order = random.permutation(trials) if pipeline.stream.shuffled else trials
        if result.failed or cohort.calibrates[trials].all():
            return order, np.full((len(order), len(cohort.classes)), np.nan), np.zeros(len(order), bool)
        source = one.fold.pool if pipeline.finetune == "none" else one.fold.held[cohort.calibrates[one.fold.held]]
        buffer = raw.x[random.permutation(source)[: study.stream_buffer]] if pipeline.stream.buffer else None
        variables, outputs = jax.device_put(shop.learner.variables(result)), []
        state = init(variables, raw.x.shape[1:], scale=np.float32(result.scale), buffer=buffer)
        for trial in order:
            state, output = step(variables, state, raw.x[trial])
            outputs.append(jax.device_get(output))
        probabilities, flagged = map(np.array, zip(*outputs, strict=True))
        return order, probabilities, flagged

    with one_thread_lapack():
        decoded = iter(in_threads(session, sessions, cores()))
    found = []
    for one in trained:
        pieces = [next(decoded) for _ in cohort.sessions(one.fold.held)]
        trials, probabilities, flagged = map(np.concatenate, zip(*pieces, strict=True))
        position, back = np.concatenate([np.arange(len(order)) for order, _, _ in pieces]), np.argsort(trials)
        found.append((probabilities[back], {"position": position[back], "flagged": flagged[back].astype(int)}))
    return found
