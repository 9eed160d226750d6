"""A whole study as one call."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from jaxalign.config.execution import Execution
from jaxalign.config.keywords import Keywords
from jaxalign.config.signatures import takes_settings
from jaxalign.config.sweeps import variants_of
from jaxalign.config.typed import Grid, TypedStudy
from jaxalign.report import write_report
from jaxalign.study.defaults import BY_THE_DATA, without_open_settings
from jaxalign.study.one_study import no_report, run_one_study
from jaxalign.study.sweep import run_sweep


@takes_settings(Keywords, Execution, **BY_THE_DATA)
def run_study(
    data: Any = "simulated",
    *,
    out: str | os.PathLike[str] | None = None,
    dry_run: bool = False,
    progress: bool = True,
    sweep: Grid | None = None,
    **settings: Unpack[TypedStudy],
) -> pd.DataFrame:
    """Train and score every pipeline on every fold, and write the study folder with its report.

    A pipeline is a model under an alignment. A fold holds out some subjects, by default one, and trains on the others.
    If you name no model, alignment or recipe, it compares no alignment, Euclidean and our best recipe for the task.
    A second call on the same folder resumes it. With more seeds, models, alignments, targets or swept values, it
    trains only what is missing.

    Args:
        data: Whatever `load` takes.
        out: The study folder. Without one, nothing is kept but the returned scores.
        dry_run: Train and write nothing, and return the plan instead: a row per stage, with its placement and seconds.
        progress: Show progress on standard error.
        sweep: Values to compare, by the name of each setting or the path of each argument, as in
            `{"band": [(8, 13), (13, 30)]}` or `{"model.f1": [4, 16]}`. A dict in place of a list gives the values
            labels. Every combination is run.
        **settings: The options of `jaxalign run`, with `_` for `-`. Wherever one takes `package.module:name`, it also
            takes the object itself. `model` and `align` take a dict by name too. With `pipelines`, a list of
            `Pipeline`, all others are the defaults of those.

    Returns:
        The rows of `scores.csv`: one per subject, session, pipeline and seed. Each swept setting has a column.

    Raises:
        InputError: For data, settings or code that cannot be used. Whatever can be is found before any training.

    Examples:
        >>> import jaxalign
        >>> from pyriemann.classification import MDM
        >>> from pyriemann.estimation import Covariances
        >>> from sklearn.pipeline import make_pipeline
        >>> models = {"csp-lda": "csp-lda", "mdm": make_pipeline(Covariances("oas"), MDM())}
        >>> scores = jaxalign.run_study("simulated", subjects="1-3", model=models, align="euclidean", progress=False)
        >>> scores["pipeline"].unique().tolist()
        ['csp-lda euclidean', 'mdm euclidean']
    """
    variants = variants_of(without_open_settings(settings), sweep)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as place:
        path = Path(place).expanduser()
        report = write_report if out is not None else no_report
        if variants[0].labels:
            return run_sweep(data, path, dry_run, progress, variants, report)
        return run_one_study(data, path, dry_run, progress, variants[0].settings, report)
