"""Writing the report: one page that needs no other file, and its figures and tables as files."""

import base64
import os
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from jaxalign.config.metrics import METRICS
from jaxalign.config.options import shown
from jaxalign.errors import InputError, unknown
from jaxalign.report.baselines import read_baselines
from jaxalign.report.citations import Bibliography
from jaxalign.report.methods import Scoring, methods_paragraph
from jaxalign.report.primary import Primary, are_the_same, is_among, primary_of
from jaxalign.report.run import Run, fixed_arguments
from jaxalign.report.runs import Folders, Runs
from jaxalign.report.statistics import is_pooled, usual_metric
from jaxalign.report.wording import value_text
from jaxalign.results.files import file_name
from jaxalign.results.output import Output, finished_at
from jaxalign.results.people import are_of_people
from jaxalign.results.sweep import is_sweep
from jaxalign.results.tables import csv_bytes


def _usual_metric(runs: Runs) -> str:
    metric = usual_metric(runs.scores)
    if metric == "balanced_accuracy" and not are_of_people(runs.scores):
        runs.notes.append("The classes differ in size, so this report uses balanced accuracy.")
    return metric


_REWRITTEN = "% Each report writes this file anew, unless you have edited it."
_PAGE = "report.html"


def _with_primary(scoring: Scoring, runs: Runs, variants: list[Run]) -> Scoring:
    """With the comparisons that this study planned, and those that it or the report has put in their place."""
    family, _ = primary_of(runs.described(runs.scores), variants[0].dataset)
    planned = runs.planned_by(variants)
    named = family if runs.primary else runs.named_by(variants)
    of_others = [pair for pair in family if not is_among(pair, named)]
    return scoring._replace(planned=planned, chosen=() if are_the_same(named, planned) else named, of_others=of_others)


def _write_methods(runs: Runs, scoring: Scoring, output: Output) -> tuple[list[str], str]:
    """Write a paragraph for each study as LaTeX, with its references. Gives them as plain text, and the BibTeX."""
    bibliography = Bibliography()
    paragraphs = [
        methods_paragraph(variants, _with_primary(scoring, runs, variants), bibliography)
        for variants in runs.studies.values()
    ]
    output.write("methods.tex", "\n\n".join([_REWRITTEN, *map(bibliography.as_latex, paragraphs)]) + "\n")
    output.write("references.bib", bibliography.as_bibtex())
    return list(map(bibliography.as_text, paragraphs)), bibliography.as_bibtex()


def _output(folder: Path) -> Output:
    """The page is written last, so one that is in no record tells when an earlier release wrote its report."""
    if Output(folder).has_written(_PAGE):
        return Output(folder)
    return Output(folder, finished_at(folder / _PAGE, b": jaxalign report</title>"))


def write_report(
    folders: Folders,
    out: str | os.PathLike[str] | None = None,
    metric: str | None = None,
    *,
    baselines: pd.DataFrame | str | os.PathLike[str] | None = None,
    different_people: bool = False,
    primary: Primary | None = None,
) -> Path:
    """Write `report.html`, with its `figures/` and `tables/`, and a methods paragraph with its references.

    A file that is yours, or that you have edited, is kept. The new one then stands beside it, as in `methods.new.tex`.

    Args:
        folders: One study folder or a list of them, joined as by `read_scores`.
        out: The folder to write to (default: the study's own, or `joined-report` for several).
        metric: `"accuracy"`, `"balanced_accuracy"`, `"roc_auc"`, `"kappa"` or `"f1"` (default: the first, or for
            classes of unequal size the second). In a regression, `"mae"` (the default), `"r2"` or `"correlation"`.
        baselines: Scores from elsewhere, as a frame or a CSV file with the columns `pipeline`, `subject` and the
            metric. Each of our pipelines is tested against them. A row without a subject is a mean, and is only shown.
        different_people: Subjects of one name in several datasets are different people. By default they count as one
            person in the test over all datasets, unless the datasets are public ones that hold other people.
        primary: The comparisons that lead the answer, and are corrected apart from the others: a pipeline against each
            other one, or a pair as `"A vs B"`, or a list of these (default: those that the studies planned). The
            report says that they were named after the studies had run.

    Returns:
        The path of the page.

    Raises:
        InputError: If a folder holds no finished study, for an unknown metric or pipeline, or for baselines that
            do not fit.

    Examples:
        >>> import jaxalign, pandas
        >>> _ = jaxalign.run_study("simulated", subjects="1-3", model="csp-lda", out="study", progress=False)
        >>> theirs = pandas.DataFrame({"pipeline": "made up", "subject": [1, 2, 3], "accuracy": [0.6, 0.7, 0.65]})
        >>> jaxalign.report.write_report("study", baselines=theirs).name
        'report.html'
    """
    from jaxalign.report.plots.style import rendered
    from jaxalign.report.sections import chapters

    runs = Runs(folders, different_people, primary)
    out = Path(out or (runs.runs[0].study if len(runs.studies) == 1 else "joined-report")).expanduser()
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; name a folder for the report.")
    if len(runs.studies) > 1 and ((out / "config.json").exists() or is_sweep(out)):
        raise InputError(f"{out} is a study folder with a report of its own; name another folder for the joined one.")
    metric = metric or _usual_metric(runs)
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    supplied = None if baselines is None else read_baselines(baselines, runs.scores, metric)
    written = chapters(runs, metric, supplied)
    runs.notes += supplied.notes if supplied else []
    tests = [test for chapter in written for test in chapter.tests]
    foreign = supplied.scores["pipeline"].unique().tolist() if supplied else []
    scoring = Scoring(metric, tests, foreign, is_pooled(runs.scores), of_people=are_of_people(runs.scores))
    output = _output(out)
    methods, bibtex = _write_methods(runs, scoring, output)

    parts = []
    for chapter in written:
        prefix = f"{file_name(chapter.answer.title)}_" if len(written) > 1 else ""
        sections: list[tuple[Any, list[dict[str, Any]]]] = []
        for section in chapter.sections:
            if section.sheet:
                output.write(f"tables/{prefix}{section.sheet.name}.csv", csv_bytes(section.sheet.table))
                output.write(f"tables/{prefix}{section.sheet.name}.tex", section.sheet.latex())
            pictures = []
            for name, draw in section.figures.items():
                files = rendered(draw)
                for kind, content in files.items():
                    output.write(f"figures/{prefix}{name}.{kind}", content)
                pixels = int.from_bytes(files["png"][16:20])
                pictures.append({"data": base64.b64encode(files["png"]).decode(), "width": round(0.68 * pixels)})
            sections.append((section, pictures))
        parts.append((chapter, sections))

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["shown"] = shown
    environment.filters["value_text"] = value_text
    environment.filters["fixed_arguments"] = fixed_arguments
    template = environment.from_string(resources.files("jaxalign.report").joinpath("page.html").read_text("utf-8"))
    page = output.write(_PAGE, template.render(parts=parts, runs=runs, methods=methods, bibtex=bibtex))
    output.tell_of_kept_files()
    return page
