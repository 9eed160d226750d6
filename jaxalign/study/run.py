"""A whole study as one call."""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxalign.config.keywords import StudyKeywords
from jaxalign.config.options import divide
from jaxalign.config.settings import Execution, Study
from jaxalign.config.signatures import takes_settings
from jaxalign.data.sources import load_selection
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning
from jaxalign.pipeline.aligned_data import AlignedDataSource
from jaxalign.pipeline.assembly import assemble, fingerprints_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.report import write_report
from jaxalign.runtime import distributed
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.runtime.resources import require_memory
from jaxalign.storage import folder
from jaxalign.storage.store import Store
from jaxalign.study import analyses, doubts, leaks
from jaxalign.study.folds import folds_of, identity_of
from jaxalign.study.schedule import Schedule

_BYTES_A_PREDICTION = 300  # as a row of the table, while it is built and written


@takes_settings(Study, Execution)
def run_study(
    data: Any = "simulated",
    *,
    out: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    progress: bool = True,
    **settings: Unpack[StudyKeywords],
) -> pd.DataFrame:
    """Train and score every pipeline on every fold, and write the run folder with its report.

    A second call on the same folder resumes it. With more seeds, models, alignments or targets, it trains only what
    is missing.

    Args:
        data: Whatever `load` takes.
        out: The run folder. Without one, nothing is kept but the returned scores.
        dry_run: Train and write nothing, and return the plan instead: a row per stage, with its placement and seconds.
        progress: Show progress on standard error.
        **settings: The options of `jaxalign run`, with `_` for `-`, as listed below. Wherever one takes
            `package.module:name`, it also takes the object itself. `model` and `align` take a dict by name too.

    Returns:
        The rows of `scores.csv`: one per subject, session, pipeline and seed.

    Raises:
        InputError: For data, settings or code that cannot be used. Whatever can be is found before any training.

    Example:
        >>> from pyriemann.classification import MDM
        >>> from pyriemann.estimation import Covariances
        >>> from sklearn.pipeline import make_pipeline
        >>> models = {"csp-lda": "csp-lda", "mdm": make_pipeline(Covariances("oas"), MDM())}
        >>> scores = run_study("simulated", subjects="1-3", model=models, align="euclidean", progress=False)
        >>> scores["pipeline"].unique().tolist()
        ['csp-lda euclidean', 'mdm euclidean']
    """
    if out is not None:
        return _run(data, Path(out).expanduser(), dry_run, progress, settings, write_report)
    with tempfile.TemporaryDirectory() as temporary:
        return _run(data, Path(temporary), dry_run, progress, settings, lambda _: None)


def _described(trials: Trials, fingerprint: str, cohort: Cohort, study: Study, folds: list[Fold]) -> dict[str, Any]:
    scored = cohort.scored(np.unique(np.concatenate([fold.test for fold in folds])))
    return {
        "name": trials.name,
        "fingerprint": fingerprint,
        "own_folds": identity_of(folds),
        "shape": trials.X.shape,
        "subjects": trials.subjects,
        "classes": [str(name) for name in trials.classes],
        "calibration_trials": study.calibration_trials,
        "scored_per_class": np.bincount(cohort.labels[scored], minlength=len(cohort.classes)).tolist(),
        "sfreq": trials.sfreq,
        "ch_names": trials.ch_names,
        "preprocessing": trials.preprocessing,
        "notes": [*trials.notes, *cohort.notes],
        "warnings": list(doubts.order_warnings(cohort, study)),
    }


def _run(
    data: Any, out: Path, dry_run: bool, progress: bool, settings: Mapping[str, Any], report: Callable[[Path], Any]
) -> pd.DataFrame:
    study, execution = divide(settings, Study, Execution)
    shown, writes = Progress(progress and distributed.is_first()), distributed.is_first() and not dry_run
    fingerprints = fingerprints_of(study)
    config: dict[str, Any] = {
        "settings": study.as_json(),
        "own_code": {str(one): one.described for one in fingerprints},
    }
    folder.check(out, config)
    if writes:
        folder.check_free(out)

    trials = load_selection(data, study)
    cohort = Cohort.from_trials(trials, study)
    folds = folds_of(cohort, study)
    leaks.check_folds(cohort, folds, study)
    cohort.notes.extend(leaks.refuse_duplicates(trials, cohort, folds))
    source = AlignedDataSource(trials, lambda: load_selection(data, study), cohort, study)
    assembly = assemble(study, execution, fingerprints, source, folds[0], Store(out, shown.reached), shown, dry_run)
    predictions = sum(assembly.runner(spec).model.seeds for spec in assembly.specs) * sum(
        len(one.test) for one in folds
    )
    require_memory(predictions * _BYTES_A_PREDICTION, f"a table of {predictions:,} predictions", "use fewer seeds")

    config["pipelines"] = assembly.records()
    cohort.notes.extend([*assembly.notes, *analyses.check(cohort, study, assembly)])
    cohort.notes.extend(doubts.unused_settings(study, settings, config["pipelines"]))
    config["data"] = _described(trials, source.fingerprint, cohort, study, folds)
    folder.check(out, config)
    shown.say(trials.described(*cohort.notes, *folder.changes(out, config)))
    networks = any("gradients" in runner.model.abilities for runner in assembly.runners.values())
    if hint := doubts.whitening_hint(study, networks, source.shape[1], len(folds[0].train)):
        shown.say(hint)
    for doubt in config["data"]["warnings"]:
        warnings.warn(doubt, AlignmentWarning, stacklevel=3)
    del trials  # the source owns the signals now

    with compile_cache(), folder.claimed(out, config) if writes else contextlib.nullcontext():
        distributed.meet()
        recorder = Schedule(study, assembly, source, folds, dry_run).run()
        if dry_run:
            return pd.DataFrame([row for runner in assembly.runners.values() for row in runner.plan or ()])
        tables = recorder.tables()
        for doubt in [*recorder.failure_warnings(), *recorder.one_class_warnings()]:
            config["data"]["notes"].append(doubt)
            shown.say(f"note: {doubt}")
        distributed.meet()
        if writes:
            folder.finish(out, config, tables)
            report(out)
        distributed.meet()
    return tables["scores"]
