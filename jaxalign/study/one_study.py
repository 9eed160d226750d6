"""One study in one folder, from loading its data to writing its tables."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxalign.config import resuming
from jaxalign.config.front_door import study_of
from jaxalign.config.metrics import TRAINING_MEAN
from jaxalign.config.primary import planned_pairs
from jaxalign.config.study import Study
from jaxalign.data.filtering import looks_ahead
from jaxalign.data.labels import are_of_people
from jaxalign.data.sources import load_selection, public_names
from jaxalign.data.trials import Trials
from jaxalign.errors import AlignmentWarning, InputError
from jaxalign.pipeline.assembly import Assembly, Fingerprints, fingerprints_of
from jaxalign.pipeline.cohort import Cohort, Fold
from jaxalign.pipeline.runner import Workplace
from jaxalign.pipeline.source import AlignedDataSource
from jaxalign.report.runs import study_attributes
from jaxalign.results.config import read_config
from jaxalign.runtime import distributed
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.runtime.large_arrays import is_in_a_file
from jaxalign.runtime.progress import Progress
from jaxalign.runtime.resources import require_memory
from jaxalign.storage import folder
from jaxalign.storage.store import Store
from jaxalign.study import analyses, class_layout, doubts, leaks, people, records, start_checks
from jaxalign.study.defaults import Request
from jaxalign.study.folds import folds_of, identity_of, with_parts
from jaxalign.study.idle import notes_on_idle_settings
from jaxalign.study.schedule import Schedule

_BYTES_A_PREDICTION = 300  # as a row of the table, while it is built and written


def no_report(folder: Path) -> None:
    pass


def check_before_loading(out: Path, request: Request) -> Fingerprints:
    """Raise for what is wrong whatever the data. Gives the fingerprints of the user's code."""
    fingerprints = fingerprints_of(request.methods())
    settings = {name: value for name, value in request.keywords.as_json().items() if name not in request.open_names}
    folder.check(out, {"settings": settings})
    return fingerprints


def _refuse_misleading(trials: Trials, cohort: Cohort, folds: list[Fold], study: Study, accepted: set[str]) -> None:
    if "sorted" not in accepted:
        class_layout.refuse_sorted_trials(cohort, study.candidates, folds)
    if class_layout.compares_aligning_people(cohort, study.candidates) and study.combination is None:
        cohort.notes.append(
            "Each subject has one label, and alignment removes much of what tells subjects apart. The aligned "
            "pipelines show what is left."
        )
    elif "one-class" not in accepted:
        level = class_layout.smallest_mixed_level(trials)
        class_layout.refuse_aligning_classes_away(level, cohort, study.candidates)
    if any(pipeline.alignment.is_adaptive for pipeline in study.pipelines) and looks_ahead(trials):
        if "look-ahead" not in accepted:
            raise InputError(
                "these trials were filtered backwards too, so decoding trial by trial would see what came after each "
                "trial; load the recordings with causal (in a new study folder), or set accept to look-ahead."
            )
        cohort.notes.append("The filter ran backwards too, so the adaptive pipelines could not run live as scored.")


def _check_starts(trials: Trials, cohort: Cohort, folds: list[Fold], study: Study, accepted: set[str]) -> None:
    scored = cohort.subjects_of(np.unique(np.concatenate([fold.test for fold in folds])))
    for start in start_checks.starts_of(study.candidates):
        start_checks.refuse_seen_people(start, trials, scored, "set targets to the others, or use another start")
        cohort.notes.extend(start_checks.refuse_unknown_people(start, trials, accepted))
    start_checks.check_pipelines(study.candidates, trials, accepted)


def checked_folds(trials: Trials, study: Study, accepted: set[str]) -> tuple[Cohort, list[Fold]]:
    cohort = Cohort.from_trials(trials, study.protocol, study.candidates, study.selection.band)
    folds = folds_of(cohort, study.protocol)
    cohort = with_parts(cohort, folds, study.protocol)
    if are_of_people(trials.y, trials.subject):
        people.refuse_leaks(cohort, folds, study.candidates)
    if cohort.by_person:
        people.require_one_test_each(cohort, folds, study.candidates)
    leaks.check_folds(cohort, folds, study.candidates)
    cohort.notes.extend(leaks.refuse_duplicates(trials, cohort, folds))
    _check_starts(trials, cohort, folds, study, accepted)
    _refuse_misleading(trials, cohort, folds, study, accepted)
    artefacts = len(cohort.kept) - len(cohort.without_artefacts(cohort.kept))
    if artefacts:
        all_skip = all(pipeline.grouping.skip_artefacts for pipeline in study.candidates)
        who = "nothing" if all_skip else "no pipeline that skips artefacts"
        cohort.notes.append(
            f"Trials with an artefact are scored, but {who} learns from them: {artefacts} of {len(trials)}."
        )
    return cohort, folds


def _check_assembly(trials: Trials, study: Study, assembly: Assembly, accepted: set[str]) -> None:
    if "one-class" not in accepted:
        class_layout.refuse_adapting_models(class_layout.smallest_mixed_level(trials), assembly)
    models = sum(len(assembly.seeds(pipeline)) for pipeline in assembly.pipelines)
    predictions = models * sum(len(fold.test) for fold in assembly.folds)
    require_memory(predictions * _BYTES_A_PREDICTION, f"a table of {predictions:,} predictions", "use fewer seeds")
    names = [pipeline.name for pipeline in assembly.pipelines]
    if study.combination is not None:
        names += study.combination.names(assembly.pipelines)
    if assembly.source.cohort.predicts_numbers:
        names.append(TRAINING_MEAN)
    if study.primary:
        planned_pairs(study.primary, names)


def _labels_described(cohort: Cohort) -> dict[str, Any]:
    """The size of each class or the range of the numbers, over people if the labels are theirs."""
    targets, _ = cohort.as_scored(cohort.kept, np.zeros(len(cohort.kept)))
    if not cohort.predicts_numbers:
        return {"counts": np.bincount(targets).tolist()}
    return {"lowest": targets.min(), "highest": targets.max(), "mean": targets.mean(), "deviation": targets.std(ddof=1)}


def _described(trials: Trials, assembly: Assembly, pipelines: Mapping[str, records.Record]) -> dict[str, Any]:
    cohort = assembly.source.cohort
    folds = list(assembly.folds)
    scored = cohort.scored(np.unique(np.concatenate([fold.test for fold in folds])))
    return {
        "name": trials.name,
        "fingerprint": assembly.source.fingerprint,
        "events": trials.events_fingerprint(),
        "own_folds": identity_of(folds),
        "shape": trials.X.shape,
        "blocks": None if trials.block is None else len(np.unique(trials.block)),
        "subjects": trials.subjects,
        "task": trials.task,
        "labels": _labels_described(cohort),
        "classes": [str(name) for name in trials.classes],
        "calibration_trials": cohort.calibration_trials,
        "scored_per_class": np.bincount(cohort.labels[scored], minlength=len(cohort.classes)).tolist(),
        "class_weights": any(record["class_weights"] for record in pipelines.values()),
        "artefacts": max(record["artefacts"] for record in pipelines.values()),
        "mirrored": any(record["mirrored"] for record in pipelines.values()),
        "in_a_file": is_in_a_file(trials.X),
        "sfreq": trials.sfreq,
        "ch_names": trials.ch_names,
        "preprocessing": trials.preprocessing,
        "notes": [*trials.notes, *cohort.notes],
        "warnings": list(doubts.order_warnings(cohort, assembly.candidates, folds)),
    }


def _lender(settings: Mapping[str, Any], others: Iterable[Path]) -> Path | None:
    """The first of these folders whose jobs are this study's too, where they have the same names."""
    for other in others:
        if (other / "config.json").exists() and resuming.can_lend(read_config(other)["settings"], settings):
            return other
    return None


def run_one_study(
    data: Any,
    out: Path,
    dry_run: bool,
    progress: bool,
    settings: Mapping[str, Any],
    report: Callable[[Path], Any],
    lenders: Iterable[Path] = (),
) -> pd.DataFrame:
    is_first = distributed.is_first()
    display = Progress(progress and is_first)
    writes = is_first and not dry_run
    request = Request(settings, out, data=data)
    fingerprints = check_before_loading(out, request)
    if writes:
        folder.check_free(out)

    trials = load_selection(data, request.keywords.for_loading())
    keywords = request.keywords_for(trials)
    study = study_of(keywords)
    accepted = request.accepted(keywords)
    cohort, folds = checked_folds(trials, study, accepted)
    if is_in_a_file(trials.X):
        cohort.notes.append(
            f"The trials take {trials.X.nbytes / 1e9:.1f} GB, which is too much for the memory, so they are kept in a "
            "temporary file in the cache folder."
        )

    config: dict[str, Any] = {"settings": keywords.as_json(), **request.record(keywords)}
    source = AlignedDataSource.of(trials, lambda: load_selection(data, study.selection), cohort)
    store = Store(out, display.reached, _lender(config["settings"], lenders))
    workplace = Workplace(store, request.execution, display, study.defaults, dry_run)
    assembly = Assembly(study.pipelines, source, folds, workplace, study.protocol.traits, fingerprints)
    _check_assembly(trials, study, assembly, accepted)

    config["own_code"] = records.own_code(study)
    config["pipelines"] = records.pipeline_records(assembly, keywords)
    config["arguments"] = records.default_arguments(study, assembly)
    cohort.notes.extend([*assembly.notes, *analyses.check(study.analyses, study.context, assembly)])
    cohort.notes.extend(notes_on_idle_settings(assembly, keywords, request.given, config["pipelines"]))
    config["data"] = _described(trials, assembly, config["pipelines"]) | {"public": public_names(data)}
    folder.check(out, config)
    display.say(trials.described(*cohort.notes, *folder.changes(out, config)))
    for doubt in config["data"]["warnings"]:
        warnings.warn(doubt, AlignmentWarning, stacklevel=3)
    del trials  # the source owns the signals now

    with compile_cache(), folder.claimed(out, config) if writes else contextlib.nullcontext():
        distributed.meet()
        recorder = Schedule(study, assembly).run()
        if dry_run:
            return pd.DataFrame([row for runner in assembly.runners for row in runner.plan])
        tables = recorder.tables()
        for name in recorder.self_adapting:
            config["pipelines"][name]["adapts_itself"] = True
        for doubt in [*recorder.failure_warnings(), *recorder.one_class_warnings()]:
            config["data"]["notes"].append(doubt)
            display.say(f"note: {doubt}")
        distributed.meet()
        if writes:
            folder.finish(out, config, tables)
            report(out)
        distributed.meet()
    tables["scores"].attrs = study_attributes(tables["scores"], config)
    return tables["scores"]
