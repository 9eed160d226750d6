"""Write aligned trials, for use in other tools."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxalign.cli.arguments import DATA, add_settings
from jaxalign.config.catalogue import ALIGNMENTS
from jaxalign.config.options import Options, choice, divide, option
from jaxalign.config.selection import Selection
from jaxalign.config.settings import Design
from jaxalign.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Export(Options):
    """How the trials are aligned, and in which format they are written."""

    align: str = option("euclidean", choice(*ALIGNMENTS), "NAME", ", ".join(ALIGNMENTS))
    format: str = option("fif", choice("fif", "npz"), "NAME", "fif (a file for each run, and a manifest) or npz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA --out DIR [options]"
    parser.add_argument("data", nargs="+", metavar="DATA", help=DATA)
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    add_settings(parser, Export)
    add_settings(parser, Design, set(Design.names()) - {"align_by", "robust", "shrinkage"})
    add_settings(parser.add_argument_group("trials"), Selection)


def execute(arguments: dict[str, Any]) -> int:
    data, out = arguments.pop("data"), Path(arguments.pop("out")).expanduser()
    export, selection, design = divide(arguments, Export, Selection, Design)

    import numpy as np

    from jaxalign.alignment.entry import chosen_alignment
    from jaxalign.alignment.fitted import align_in_place, learn_alignment
    from jaxalign.data import saving
    from jaxalign.data.sources import load_selection
    from jaxalign.pipeline.cohort import reference_groups

    alignment = chosen_alignment(export.align, design.robust, design.shrinkage)
    if any(Path(source).expanduser().resolve() in out.resolve().parents for source in data):
        raise InputError(f"{out} is inside the data, whose recordings it would join; name a folder outside.")
    saving.check_new(out)
    trials = load_selection(data, selection)
    print(trials.described(), flush=True)
    groups = reference_groups(np.arange(len(trials.X)), trials, design.align_by)
    align_in_place(learn_alignment(alignment, trials.X, groups), trials.X, groups)
    trials.preprocessing["aligned"] = {"align": export.align, "align_by": design.align_by, "robust": design.robust}
    if design.shrinkage is not None:
        trials.preprocessing["aligned"]["shrinkage"] = design.shrinkage
    (saving.save_fif if export.format == "fif" else saving.save_npz)(trials, out)
    print(f"The aligned trials are in {out}")
    return 0
