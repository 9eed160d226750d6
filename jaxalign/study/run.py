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

    Notes:
        A scikit-learn estimator gets unscaled trials in float64, or float32 for PyTorch, and classes from 0.

        - A `random_state` that is None, and PyTorch's generator, are set from the fold and the seed. PyTorch estimators
          are therefore fitted one at a time, and all others one on each core.
        - On unequal classes, a `class_weight` or `priors` that is None is set so that the classes count alike. An
          estimator with neither gets the rarer classes' trials repeated.
        - Without `predict_proba`, the probabilities are the softmax of `decision_function`, or else 0 or 1.
        - Only pickle could store it, so the folder keeps its predictions. A calibrated or trial-by-trial pipeline that
          is added later fits it again.

        Your own code is known by its source, its globals and the helpers that it calls, and also by what it does. For a
        network, loss, augmentation, optimiser or schedule, that is its traced program. For an alignment, it is each
        fold's aligned trials, to one part in 10,000. For an estimator, it is its predictions after a fit to a few
        simulated trials. Another version of Python or JAX may train your methods again, and so does a cache that your
        code fills.

        An instance that is no dataclass has the parameters of its constructor as arguments, if it keeps each unchanged
        under the same name. It is made anew for other values. In a `Pipeline`, the values that you gave it count as if
        they stood in brackets.

        The options `dropout`, `frequencies`, `shrinkage`, `label_smoothing`, `segments`, `folds`, `stream_...` and
        `finetune_...` give an argument to every built-in method that has it, unless it stands in brackets. Of your own
        code they reach only the `dropout` of a network's class or function.

        A search breaks a tie by the higher mean probability of the right class, and then by the earlier value. With one
        training subject, its inner folds are sessions, or else stretches of the one session. A candidate is scored as
        the pipeline meets its target: calibrated, fine-tuned or trial by trial. Two cases are scored offline and before
        fine-tuning: a search of only the learning rate and the weight decay, and a fold that trains on a single session
        in a study with calibration trials.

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
