"""The studies behind the tables of docs/results.md. Tables that need the same study share its study folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import results_data

import jaxalign


@dataclass(frozen=True)
class Study:
    name: str
    settings: dict[str, Any]
    classical: str | None = None
    """The models that are left when networks are left out."""
    folds_of_two: bool = False
    """Hold out two subjects at a time, rather than one."""
    second_half: bool = False
    """Hold out only the second half of the subjects. The first half served to choose the settings."""


ALIGNMENTS = Study(
    "alignments",
    {
        "model": "eegnet,csp-lda",
        "align": "none,scale,euclidean,shrunk,barycentre,transport,partial,monge",
        "align_by": "session",
        "seeds": 3,
        "epochs": 60,
        "learning_rate": 3e-3,
        "validation": 0,
        "analyse": "imbalance",
        "skip_artefacts": False,
    },
    classical="csp-lda",
    folds_of_two=True,
)
INSIDE_THE_NETWORK = Study(
    "inside-the-network",
    {
        "recipe": "bakas",
        "model": "eegnet,csp-lda",
        "align": "none,euclidean,riemannian,adabn,latent,euclidean+adabn,euclidean+latent,adaptive",
        "stream": "exact,running,forget",
        "accept": "look-ahead",  # all rows share the same trials, which were filtered in both directions
    },
    classical="csp-lda",
    folds_of_two=True,
)
MOTOR_RECIPE = Study("motor-recipe", {"recipe": "motor"}, classical="csp-lda", second_half=True)
JUNQUEIRA_EEGNET = Study("junqueira-eegnet", {"recipe": "junqueira", "align": "euclidean"}, second_half=True)
MIRRORED_BASELINES = Study(
    "mirrored-baselines",
    {"model": "csp-lda,tangent-lr", "align": "euclidean", "align_by": "session", "mirror": "auto"},
    classical="csp-lda,tangent-lr",
    second_half=True,
)
SSVEP_RECIPE = Study("ssvep-recipe", {"recipe": "ssvep"}, classical="fb-riemann,fbcca", second_half=True)
ERP_RECIPE = Study("erp-recipe", {"recipe": "erp"}, classical="xdawn-lr")
XDAWN_BASELINES = Study(
    "xdawn-baselines",
    {
        "pipelines": [
            jaxalign.Pipeline(align="none", label="unaligned"),
            jaxalign.Pipeline(align="euclidean", label="whitened"),
        ],
        "model": "xdawn-lr",
        "align_by": "session",
    },
    classical="xdawn-lr",
)


@dataclass(frozen=True)
class StudyRunner:
    """Runs or resumes studies as the user's options ask."""

    out: Path
    paths: Mapping[str, str] = field(default_factory=dict)
    networks: bool = True
    epochs: int | None = None

    def run(self, study: Study, dataset: str) -> Path | None:
        """The study folder, or None for a study that has no model left."""
        settings, name = dict(study.settings), f"{dataset}-{study.name}"
        if not self.networks:
            if study.classical is None:
                return None
            # A vote without its networks would not be the recipe's.
            settings |= {"model": study.classical, "combine": False}
            name += "-no-networks"
        if self.epochs is not None:
            settings["epochs"] = self.epochs

        trials = results_data.load(dataset, self.paths)
        if study.folds_of_two:
            settings |= {"protocol": "k-fold", "folds": len(trials.subjects) // 2}
        if study.second_half:
            settings["targets"] = ",".join(self.second_half(dataset))
        jaxalign.run_study(trials, out=self.out / name, **settings)
        return self.out / name

    def second_half(self, dataset: str) -> tuple[str, ...]:
        """Subjects 9-16 of a motor task, and 5-8 of SSVEP."""
        return results_data.halves(results_data.load(dataset, self.paths))[1]
