"""A whole study as one call."""

import contextlib
import dataclasses
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.options import divide
from jaxalign.config.settings import Execution, Study
from jaxalign.data.sources import load_selection
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning, InputError
from jaxalign.report import write_report
from jaxalign.runtime import distributed
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.study import analyses, folder, schedule
from jaxalign.study.cohort import Cohort
from jaxalign.study.learners import check_names, learner
from jaxalign.study.ledger import Ledger
from jaxalign.study.pipelines import left_out, pipelines_of
from jaxalign.study.progress import Progress
from jaxalign.study.protocols import Fold, folds_of, refuse_duplicates
from jaxalign.study.store import Store
from jaxalign.study.views import Views, order_warnings
from jaxalign.study.workshop import Workshop


def _own_networks(model: Any) -> tuple[Any, dict[str, Any]]:
    """The names of all models, and the user's networks among them."""
    if isinstance(model, str):
        return model, {}
    names, own = [], dict[str, Any]()
    for item in model if isinstance(model, Iterable) and not isinstance(model, Mapping) else [model]:
        named = item if isinstance(item, Mapping) else {item if isinstance(item, str) else type(item).__name__: item}
        for name, value in named.items():
            if name in own:
                raise InputError(f"two networks are named {name!r}; pass them as {{'one': ..., 'other': ...}}.")
            names.append(name)
            own |= {} if value is name else {name: value}
    return names, own


def _described(trials: Trials, fingerprint: str, cohort: Cohort, study: Study, folds: list[Fold]) -> dict[str, Any]:
    held = np.unique(np.concatenate([fold.held for fold in folds]))
    scored = held[~cohort.calibrates[held]]
    return {
        "name": trials.name,
        "fingerprint": fingerprint,
        "shape": trials.X.shape,
        "subjects": trials.subjects,
        "classes": [str(name) for name in trials.classes],
        "calibration_trials": study.calibration_trials,
        "scored_per_class": np.bincount(cohort.labels[scored], minlength=len(cohort.classes)).tolist(),
        "sfreq": trials.sfreq,
        "ch_names": trials.ch_names,
        "preprocessing": trials.preprocessing,
        "notes": [*trials.notes, *cohort.notes],
        "warnings": order_warnings(cohort, study),
    }


def run_study(
    data: Any = "simulated",
    *,
    out: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Train and score every pipeline on every fold, and write the run folder with its report. A second call resumes.

    Args:
        data: Whatever `load` takes.
        out: The run folder. Without one, nothing is kept but the returned scores.
        dry_run: Train and write nothing, and return the plan instead: a row per stage, with its placement and seconds.
        progress: Show progress on standard error.
        **settings: The options of `jaxalign run`, with `_` for `-`. `model` also takes Flax Linen modules: one, a
            dict of them by name, or a list that mixes these with the names of built-in models.

    Returns:
        The rows of `scores.csv`: one per subject, session, pipeline and seed.
    """
    if out is not None:
        return _run(data, Path(out).expanduser(), dry_run, progress, settings, write_report)
    with tempfile.TemporaryDirectory() as temporary:
        return _run(data, Path(temporary), dry_run, progress, settings, lambda _: None)


def _run(
    data: Any, out: Path, dry_run: bool, progress: bool, settings: dict[str, Any], report: Callable[[Path], Any]
) -> pd.DataFrame:
    own: dict[str, Any] = {}
    if "model" in settings:
        settings["model"], own = _own_networks(settings["model"])
    study, execution = divide(settings, Study, Execution)
    check_names(study, own)
    pipelines, shown = pipelines_of(study), Progress(progress and distributed.is_first())
    networks = {name: re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(network).split())) for name, network in own.items()}
    config = {"settings": dataclasses.asdict(study), "networks": networks}
    folder.check(out, config)
    if distributed.is_first() and not dry_run:
        folder.check_free(out)

    trials = load_selection(data, study)
    cohort = Cohort.from_trials(trials, study)
    cohort.notes.extend([*refuse_duplicates(trials, study), *left_out(study)])
    shown.say(trials.described(*cohort.notes))
    folds, views = folds_of(cohort, study), Views(trials, lambda: load_selection(data, study), cohort, study)
    config["data"] = _described(trials, views.fingerprint, cohort, study, folds)
    for doubt in config["data"]["warnings"]:
        warnings.warn(doubt, AlignmentWarning, stacklevel=3)
    del trials  # the views own the signals now
    plan: list[dict[str, Any]] | None = [] if dry_run else None
    store, ledger, shops = Store(out, shown.reached), Ledger(cohort, study, pipelines), schedule.Shops()
    for model, how in dict.fromkeys((pipeline.model, pipeline.how.trained) for pipeline in pipelines):
        one = learner(model, how, own, cohort, study, execution)
        adapt = any(other.how.adabn and (other.model, other.how.trained) == (model, how) for other in pipelines)
        one.check(views.shape, len(cohort.classes), adapt)
        shops[model, how] = Workshop(model, how, one, cohort, study, store, shown, plan)
    analyses.check(cohort, study)
    folder.check(out, config)

    with (
        compile_cache(),
        folder.claimed(out, config) if distributed.is_first() and not dry_run else contextlib.nullcontext(),
    ):
        distributed.meet()
        schedule.work(shops, pipelines, folds, views, ledger)
        if plan is not None:
            return pd.DataFrame(plan)
        if study.combine:
            ledger.combine()
        tables = ledger.tables()
        distributed.meet()
        if distributed.is_first():
            store.gather()
            folder.write_tables(out, tables)
            report(out)
        distributed.meet()
    return tables["scores"]
