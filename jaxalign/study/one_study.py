"""One study in one folder, from loading its data to writing its tables."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config.plugins import Plugin
from jaxalign.config.settings import Study
from jaxalign.data.filtering import looks_ahead
from jaxalign.data.sources import load_selection, public_names
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning, InputError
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
from jaxalign.study import analyses, class_layout, doubts, leaks
from jaxalign.study.defaults import Request
from jaxalign.study.folds import folds_of, identity_of, with_parts
from jaxalign.study.schedule import Schedule

_BYTES_A_PREDICTION = 300  # as a row of the table, while it is built and written


def no_report(folder: Path) -> None:
    pass


def configuration(study: Study, fingerprints: Iterable[Plugin]) -> dict[str, Any]:
    return {"settings": study.as_json(), "own_code": {str(one): one.described for one in fingerprints}}


def check_before_loading(out: Path, request: Request) -> dict[Plugin, str]:
    """Raise for what is wrong whatever the data. Gives the fingerprints of the user's code."""
    study, _ = request.before_loading()
    fingerprints = fingerprints_of(study)
    config = configuration(study, fingerprints)
    for name in request.open_names:
        del config["settings"][name]
    folder.check(out, config)
    return fingerprints


def _refuse_misleading(trials: Trials, cohort: Cohort, folds: list[Fold], study: Study, accepted: set[str]) -> None:
    if "sorted" not in accepted:
        class_layout.refuse_sorted_trials(cohort, study, folds)
    if "one-class" not in accepted:
        class_layout.refuse_aligning_classes_away(class_layout.smallest_mixed_level(trials), study)
    if study.has_timing("adaptive") and looks_ahead(trials):
        if "look-ahead" not in accepted:
            raise InputError(
                "these trials were filtered backwards too, so decoding trial by trial would see what came after each "
                "trial; load the recordings with causal (in a new study folder), or set accept to look-ahead."
            )
        cohort.notes.append("The filter ran backwards too, so the adaptive pipelines could not run live as scored.")


def checked_folds(trials: Trials, study: Study, accepted: set[str]) -> tuple[Cohort, list[Fold]]:
    cohort = Cohort.from_trials(trials, study)
    folds = folds_of(cohort, study)
    cohort = with_parts(cohort, folds, study)
    leaks.check_folds(cohort, folds, study)
    cohort.notes.extend(leaks.refuse_duplicates(trials, cohort, folds))
    _refuse_misleading(trials, cohort, folds, study, accepted)
    if artefacts := len(cohort.kept) - len(cohort.without_artefacts(cohort.kept)):
        cohort.notes.append(
            f"Trials with an artefact are scored, but nothing learns from them: {artefacts} of {len(trials)}."
        )
    return cohort, folds


def _described(trials: Trials, fingerprint: str, cohort: Cohort, study: Study, folds: list[Fold]) -> dict[str, Any]:
    scored = cohort.scored(np.unique(np.concatenate([fold.test for fold in folds])))
    trained = np.unique(np.concatenate([fold.train for fold in folds]))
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
        "class_weights": any(study.weighs_classes(np.bincount(cohort.labels[fold.train])) for fold in folds),
        "artefacts": len(trained) - len(cohort.without_artefacts(trained)),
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
    request = Request(settings, out)
    loading, execution = request.before_loading()
    shown, writes = Progress(progress and distributed.is_first()), distributed.is_first() and not dry_run
    fingerprints = check_before_loading(out, request)
    if writes:
        folder.check_free(out)

    trials = load_selection(data, loading)
    study = request.study_for(trials)
    config = configuration(study, fingerprints) | request.record(study)
    accepted = request.accepted(study)
    cohort, folds = checked_folds(trials, study, accepted)
    source = AlignedDataSource(trials, lambda: load_selection(data, study), cohort, study)
    store = Store(out, shown.reached, lender)
    assembly = assemble(study, execution, fingerprints, source, folds[0], store, shown, dry_run)
    if "one-class" not in accepted:
        class_layout.refuse_adapting_models(class_layout.smallest_mixed_level(trials), assembly)
    predictions = sum(assembly.runner(spec).model.seeds for spec in assembly.specs) * sum(
        len(one.test) for one in folds
    )
    require_memory(predictions * _BYTES_A_PREDICTION, f"a table of {predictions:,} predictions", "use fewer seeds")

    config["pipelines"] = assembly.records()
    config["arguments"] = resolved_arguments(study, assembly)
    cohort.notes.extend([*assembly.notes, *analyses.check(cohort, study, assembly)])
    cohort.notes.extend(doubts.unused_settings(study, request.given, config["pipelines"]))
    config["data"] = _described(trials, source.fingerprint, cohort, study, folds) | {"public": public_names(data)}
    folder.check(out, config)
    shown.say(trials.described(*cohort.notes, *folder.changes(out, config)))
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
