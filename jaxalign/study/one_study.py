"""One study in one folder, from loading its data to writing its tables."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.options import divide
from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Execution, Study
from jaxalign.data.sources import load_selection, public_names
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning
from jaxalign.pipeline.aligned_data import AlignedDataSource
from jaxalign.pipeline.arguments import resolved_arguments
from jaxalign.pipeline.assembly import assemble, fingerprints_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.report.runs import figure_attributes
from jaxalign.runtime import distributed
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.progress import Progress
from jaxalign.runtime.resources import require_memory
from jaxalign.storage import folder
from jaxalign.storage.store import Store
from jaxalign.study import analyses, doubts, leaks
from jaxalign.study.folds import folds_of, identity_of, with_parts
from jaxalign.study.schedule import Schedule

_BYTES_A_PREDICTION = 300  # as a row of the table, while it is built and written


def no_report(folder: Path) -> None:
    pass


def configuration(study: Study, fingerprints: Iterable[Plugin]) -> dict[str, Any]:
    return {"settings": study.as_json(), "own_code": {str(one): one.described for one in fingerprints}}


def checked_folds(trials: Trials, study: Study) -> tuple[Cohort, list[Fold]]:
    cohort = Cohort.from_trials(trials, study)
    folds = folds_of(cohort, study)
    cohort = with_parts(cohort, folds, study)
    leaks.check_folds(cohort, folds, study)
    cohort.notes.extend(leaks.refuse_duplicates(trials, cohort, folds))
    return cohort, folds


def _described(trials: Trials, fingerprint: str, cohort: Cohort, study: Study, folds: list[Fold]) -> dict[str, Any]:
    scored = cohort.scored(np.unique(np.concatenate([fold.test for fold in folds])))
    return {
        "name": trials.name,
        "fingerprint": fingerprint,
        "events": trials.events_fingerprint(),
        "own_folds": identity_of(folds),
        "shape": trials.X.shape,
        "blocks": None if trials.block is None else len(np.unique(trials.block)),
        "subjects": trials.subjects,
        "classes": [str(name) for name in trials.classes],
        "calibration_trials": study.calibration_trials,
        "scored_per_class": np.bincount(cohort.labels[scored], minlength=len(cohort.classes)).tolist(),
        "mirrored": cohort.mirror is not None,
        "sfreq": trials.sfreq,
        "ch_names": trials.ch_names,
        "preprocessing": trials.preprocessing,
        "notes": [*trials.notes, *cohort.notes],
        "warnings": list(doubts.order_warnings(cohort, study, folds)),
    }


def run_one_study(
    data: Any,
    out: Path,
    dry_run: bool,
    progress: bool,
    settings: Mapping[str, Any],
    report: Callable[[Path], Any],
    lender: Path | None = None,
) -> pd.DataFrame:
    study, execution = divide(settings, Study, Execution)
    shown, writes = Progress(progress and distributed.is_first()), distributed.is_first() and not dry_run
    fingerprints = fingerprints_of(study)
    config = configuration(study, fingerprints)
    folder.check(out, config)
    if writes:
        folder.check_free(out)

    trials = load_selection(data, study)
    cohort, folds = checked_folds(trials, study)
    source = AlignedDataSource(trials, lambda: load_selection(data, study), cohort, study)
    store = Store(out, shown.reached, lender)
    assembly = assemble(study, execution, fingerprints, source, folds[0], store, shown, dry_run)
    predictions = sum(assembly.runner(spec).model.seeds for spec in assembly.specs) * sum(
        len(one.test) for one in folds
    )
    require_memory(predictions * _BYTES_A_PREDICTION, f"a table of {predictions:,} predictions", "use fewer seeds")

    config["pipelines"] = assembly.records()
    config["arguments"] = resolved_arguments(study, assembly)
    cohort.notes.extend([*assembly.notes, *analyses.check(cohort, study, assembly)])
    cohort.notes.extend(doubts.unused_settings(study, settings, config["pipelines"]))
    config["data"] = _described(trials, source.fingerprint, cohort, study, folds) | {"public": public_names(data)}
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
        for name in recorder.self_adapting:
            config["pipelines"][name]["adapts_itself"] = True
        for doubt in [*recorder.failure_warnings(), *recorder.one_class_warnings()]:
            config["data"]["notes"].append(doubt)
            shown.say(f"note: {doubt}")
        distributed.meet()
        if writes:
            folder.finish(out, config, tables)
            report(out)
        distributed.meet()
    tables["scores"].attrs = figure_attributes(tables["scores"], config["pipelines"])
    return tables["scores"]
