"""A sweep: a study for each of its variants, and their joined scores."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxalign.config.front_door import study_of
from jaxalign.config.sweeps import Variant
from jaxalign.data.sources import load_selection
from jaxalign.errors import InputError
from jaxalign.report import read_scores
from jaxalign.results.files import file_name
from jaxalign.results.output import Output
from jaxalign.results.tables import csv_bytes
from jaxalign.runtime import distributed
from jaxalign.runtime.progress import Progress
from jaxalign.storage import folder
from jaxalign.study.defaults import Request
from jaxalign.study.one_study import check_before_loading, checked_folds, no_report, run_one_study


def _check_variants(data: Any, out: Path, variants: Mapping[str, Variant]) -> None:
    """A value that does not suit the data is named now, and not after the variants before it have trained."""
    load = functools.lru_cache(1)(functools.partial(load_selection, data))
    for name, variant in variants.items():
        try:
            request = Request(variant.settings, out / name, data=data)
            check_before_loading(out / name, request)
            trials = load(request.keywords.for_loading())
            keywords = request.keywords_for(trials)
            checked_folds(trials, study_of(keywords), request.accepted(keywords))
        except InputError as error:
            raise InputError(f"with {variant}: {error}") from None


def run_sweep(
    data: Any, out: Path, dry_run: bool, progress: bool, variants: list[Variant], report: Callable[[Path], Any]
) -> pd.DataFrame:
    """Each variant is a study in a folder of its own. It borrows the models that an earlier one has trained alike."""
    by_folder = {file_name(*(f"{name} {label}" for name, label in one.labels.items())): one for one in variants}
    labels = {name: variant.labels for name, variant in by_folder.items()}
    is_first = distributed.is_first()
    display = Progress(progress and is_first)
    writes = is_first and not dry_run
    folder.check_sweep(out, labels)
    _check_variants(data, out, by_folder)
    # The stored variants go first, so that no new one is trained in a sweep that their folders refuse to continue.
    by_folder = dict(sorted(by_folder.items(), key=lambda item: not (out / item[0] / "config.json").exists()))
    distributed.meet()

    plans = []
    finished: list[Path] = []
    with folder.claimed_for_sweep(out, labels) if writes else contextlib.nullcontext():
        for number, (name, variant) in enumerate(by_folder.items(), start=1):
            display.say(f"study {number} of {len(variants)}: {variant}")
            table = run_one_study(data, out / name, dry_run, progress, variant.settings, no_report, finished)
            finished.append(out / name)
            if dry_run and len(table):
                plans.append(table.assign(stage=table["stage"] + f" [{variant}]"))
        if dry_run:
            return pd.concat(plans, ignore_index=True) if plans else pd.DataFrame()
        scores = read_scores(out)
        if writes:
            # No earlier release recorded its checksum, and the variants hold all that it holds.
            Output(out, earlier=math.inf).write_under_its_name("scores.csv", csv_bytes(scores))
            report(out)
        distributed.meet()
    return scores
