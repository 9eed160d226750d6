"""Training a decoder on everybody, as one fold of a study that holds nobody out."""

import dataclasses
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxalign.config.options import divide
from jaxalign.config.settings import STUDY_ONLY, Execution, Study
from jaxalign.data.duplicates import duplicate_notes, duplicates
from jaxalign.data.sources import load_selection
from jaxalign.decoding.decoder import Aligning, Decoder
from jaxalign.decoding.input_spec import InputSpec
from jaxalign.errors import InputError
from jaxalign.models.voting import VotingEnsemble
from jaxalign.results.config import versions
from jaxalign.runtime.compile_cache import compile_cache
from jaxalign.study import folder, stages
from jaxalign.study.cohort import Cohort
from jaxalign.study.learners import check_names, learner
from jaxalign.study.ledger import Ledger
from jaxalign.study.pipelines import pipelines_of
from jaxalign.study.progress import Progress
from jaxalign.study.protocols import Fold
from jaxalign.study.store import Store
from jaxalign.study.views import Views
from jaxalign.study.workshop import Workshop


def _settings(settings: dict[str, Any]) -> tuple[Study, Execution]:
    if given := [name for name in STUDY_ONLY if name in settings]:
        raise InputError(f"{given[0]} applies to a study, and a decoder trains on everybody; leave it out.")
    study, execution = divide({"causal": True, "align": "euclidean"} | Study.completed(settings), Study, Execution)
    hows = study.alignments
    alike = len({how.reference for how in hows}) == 1 and all(how.adabn or how.latent for how in hows)
    if (len(hows) > 1 and not alike) or any(how.mcc or how.timing != "offline" for how in hows):
        raise InputError(
            f"got align {','.join(study.align)}; a decoder has one alignment, or adabn and latent on one reference. It "
            "takes no mcc, and is told in predicting whether to decode online."
        )
    check_names(study, {})
    return study, execution


def _committee(shops: list[Workshop]) -> tuple[VotingEnsemble, Any]:
    members, variables = list[tuple[Any, float]](), dict[str, Any]()
    for shop in shops:
        (trained,) = shop.trained.values()
        for result in (shop.result(one.key) for one in trained):
            if result.failed:
                raise InputError(
                    f"the training of {shop.model} turned NaN or infinite; lower learning_rate, or check the data."
                )
            for collection, values in shop.learner.variables(result).items():
                variables.setdefault(collection, {})[f"members_{len(members)}"] = values
            network = shop.learner.predictor.adapter.network.clone(_deep_clone=True)
            members.append((network, result.scale))
    return VotingEnsemble(*map(tuple, zip(*members, strict=True))), variables


def _trained(data: Any, work: Path, study: Study, execution: Execution, shown: Progress) -> Decoder:
    trials = load_selection(data, study)
    cohort, intake = Cohort.from_trials(trials, study), InputSpec.of(trials)
    shown.say(trials.described(*cohort.notes, *duplicate_notes(duplicates(trials))))
    views = Views(trials, lambda: load_selection(data, study), cohort, study)
    origin: dict[str, Any] = {"settings": dataclasses.asdict(study), "networks": {}}
    origin["data"] = {"name": trials.name, "fingerprint": views.fingerprint, "shape": trials.X.shape}
    del trials
    store, shops = Store(work, shown.reached), []
    for model, how in ((pipeline.model, pipeline.how) for pipeline in pipelines_of(study)):
        one = learner(model, how.trained, {}, cohort, study, execution)
        one.check(views.shape, len(cohort.classes), how.adabn)
        shops.append(Workshop(model, how.trained, one, cohort, study, store, shown, None))
    with compile_cache(), folder.claimed(work, origin):
        everybody = Fold("everybody", cohort.kept, np.zeros(0, int))
        for shop in shops:
            stages.train(shop, views.get(how.reference), Ledger(cohort, study, []), [everybody])
    alignment = Aligning(how.reference, any(one.adabn for one in study.alignments), study.align_by, study.robust)
    return Decoder(
        tuple(cohort.classes.tolist()), intake, alignment, *_committee(shops), origin | {"versions": versions()}
    )


def train_decoder(
    data: Any, *, out: str | os.PathLike[str] | None = None, progress: bool = True, **settings: Any
) -> Decoder:
    """Fit on all subjects. Several models, alignments and seeds vote by their mean probabilities.

    Args:
        data: Whatever `load` takes.
        out: A new file for the decoder. Until it is written, the folder `<out>.training` lets a second call resume.
        progress: Show progress on standard error.
        **settings: Those of `run_study` for trials, built-in models and training. Here `align` is
            `"euclidean"`, and `causal` is on, unless they are set. With it the decoder can run live.
    """
    study, execution = _settings(settings)
    if out is None:
        with tempfile.TemporaryDirectory() as temporary:
            return _trained(data, Path(temporary), study, execution, Progress(progress))
    if os.path.lexists(out := Path(out).expanduser()):
        raise InputError(f"{out} exists; name a new file for the decoder, or delete that one.")
    decoder = _trained(data, work := out.with_name(f"{out.name}.training"), study, execution, Progress(progress))
    decoder.save(out)
    shutil.rmtree(work)
    return decoder
