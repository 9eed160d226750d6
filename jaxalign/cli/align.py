"""Write aligned trials, for use in other tools."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxalign.cli.arguments import DATA, add_settings
from jaxalign.config.alignment import Grouping
from jaxalign.config.catalogue import ALIGNMENT
from jaxalign.config.method import Method, one_method
from jaxalign.config.options import Options, choice, divide, option
from jaxalign.config.pipeline_keywords import MethodKeywords
from jaxalign.config.selection import Selection
from jaxalign.errors import InputError

if TYPE_CHECKING:
    from jaxalign.data.trials import Trials


def _built_in(value: Any) -> Method:
    choice(*ALIGNMENT.built_in)(str(value).partition("(")[0])
    return one_method(ALIGNMENT)(value)


@dataclass(frozen=True, kw_only=True)
class Export(Options):
    """How the trials are aligned, and in which format they are written."""

    align: Method = option("euclidean", _built_in, "NAME", f"{', '.join(ALIGNMENT.built_in)}; arguments go in brackets")
    shrinkage: Any = MethodKeywords.option("shrinkage")
    format: str = option("fif", choice("fif", "npz"), "NAME", "fif (a file for each run, and a manifest) or npz")
    accept: str | None = option(None, choice("one-class"), "one-class", "align groups that hold one class each")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA --out DIR [options]"
    parser.add_argument("data", nargs="+", metavar="DATA", help=DATA)
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    add_settings(parser, Export)
    add_settings(parser, Grouping, without=["baseline_scale"])
    add_settings(parser.add_argument_group("trials"), Selection)


def _keeping_the_classes(trials: "Trials", align_by: str | int, is_named: bool) -> str | int:
    """The groups to align by. Raises if they hold one class each, since alignment would make the classes alike."""
    import numpy as np

    from jaxalign.pipeline.cohort import grouped, reference_groups
    from jaxalign.study.class_layout import groups_lack_classes, smallest_mixed_level

    level = smallest_mixed_level(trials)
    if level is None:
        raise InputError(
            "the subjects have one class each, so alignment would remove what tells the classes apart; leave the "
            "trials unaligned, or set accept to one-class."
        )
    if not is_named:
        return level
    rows = np.arange(len(trials))
    subjects = list(grouped(rows, trials.subject).values())
    groups = [group.trials for group in reference_groups(rows, trials, align_by)]
    if groups_lack_classes(trials.y, subjects, groups):
        raise InputError(
            f"most groups of align_by {align_by} lack some of their subject's classes, so alignment would remove what "
            f"tells the classes apart; set align_by to {level}, or accept to one-class."
        )
    return align_by


def execute(arguments: dict[str, Any]) -> int:
    data = arguments.pop("data")
    out = Path(arguments.pop("out")).expanduser()
    export, selection, grouping = divide(arguments, Export, Selection, Grouping)

    import numpy as np

    from jaxalign.alignment.artefacts import channel_powers, without_artefacts
    from jaxalign.alignment.entry import chosen_alignment
    from jaxalign.alignment.fitted import align_in_place, learn_alignment
    from jaxalign.data import saving
    from jaxalign.data.sources import load_selection
    from jaxalign.pipeline.cohort import reference_groups

    alignment = chosen_alignment(export.align, grouping.robust, export.shrinkage)
    if any(Path(source).expanduser().resolve() in out.resolve().parents for source in data):
        raise InputError(f"{out} is inside the data, whose recordings it would join; name a folder outside.")
    saving.check_new(out)
    trials = load_selection(data, selection)
    print(trials.described(), flush=True)
    align_by = grouping.align_by
    if len(np.unique(trials.y)) > 1 and not (alignment.is_identity or export.accept):
        align_by = _keeping_the_classes(trials, align_by, is_named="align_by" in arguments)
    if align_by != grouping.align_by:
        print("The sessions lack some of their subject's classes, so each subject is aligned as one.")
    groups = reference_groups(np.arange(len(trials.X)), trials, align_by)
    if grouping.skip_artefacts:
        powers = channel_powers(trials.X)
        groups = [without_artefacts(group, powers) for group in groups]
    align_in_place(learn_alignment(alignment, trials.X, groups), trials.X, groups)
    trials.preprocessing["aligned"] = {"align": export.align.name, "align_by": align_by, "robust": grouping.robust}
    if export.shrinkage is not None:
        trials.preprocessing["aligned"]["shrinkage"] = export.shrinkage
    (saving.save_fif if export.format == "fif" else saving.save_npz)(trials, out)
    print(f"The aligned trials are in {out}")
    return 0
