"""The suite `classical`: a study of each classical baseline, with every subject left out in turn and no alignment."""

import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxalign
from jaxalign.bench.measure import Row, in_turns, lacking, seconds_of
from jaxalign.data.trials import Trials
from jaxalign.runtime.resources import cores
from jaxalign.runtime.threads import one_thread_blas

_AGREE = 0.02  # of the mean accuracy


def _ours(model: str, trials: Trials) -> float:
    scores = jaxalign.run_study(trials, model=model, align="none", skip_artefacts=False, progress=False)
    return float(scores["accuracy"].mean())


def _theirs(model: str, trials: Trials) -> float:
    """The pipelines of MOABB's benchmark, a fold a core. The covariances learn nothing, so all folds share them."""
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
    from sklearn.pipeline import make_pipeline

    steps: dict[str, list[Any]] = {
        "csp-lda": [CSP(8), LinearDiscriminantAnalysis()],
        "tangent-lr": [TangentSpace(), LogisticRegression(max_iter=1000)],
    }
    with one_thread_blas():  # on such small products, a second thread makes it many times slower
        covariances = Covariances("oas").transform(trials.X.astype(float))
    pipeline = make_pipeline(*steps[model])
    folds = LeaveOneGroupOut()
    scores = cross_val_score(pipeline, covariances, trials.y, groups=trials.subject, cv=folds, n_jobs=cores())
    return float(np.mean(scores))


def run(trials: Trials, repeats: int) -> Iterator[list[Row]]:
    """The first study of each contender is its warm-up: ours compiles, and the peer starts its processes."""
    case = f"{trials.name}, {len(trials.subjects)} subjects x {trials.X.shape[1]} channels"
    for model in ("csp-lda", "tangent-lr"):
        ours, theirs = (Row("classical", f"{model} study", case, name) for name in ("jaxalign", "pyRiemann"))
        theirs.note = lacking("pyriemann", "sklearn")
        studies = [(ours, _ours)] if theirs.note else [(ours, _ours), (theirs, _theirs)]
        accuracies: list[float] = []
        for row, study in studies:
            began = time.perf_counter()
            accuracies.append(study(model, trials))
            row.warm_up_seconds, row.note = time.perf_counter() - began, f"accuracy {accuracies[-1]:.1%}"
        if np.ptp(accuracies) < _AGREE:
            timed = [(row, functools.partial(study, model, trials)) for row, study in studies]
            in_turns([(row, functools.partial(seconds_of, study)) for row, study in timed], repeats)
        else:
            ours.note = f"not timed: wrong result, {ours.note}"
        yield [ours, theirs]
