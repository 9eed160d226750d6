"""Writing the report: one page that needs no other file, and its figures and tables as files."""

import base64
import os
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from jaxalign.config.options import shown
from jaxalign.errors import InputError
from jaxalign.report.runs import Folders, Runs
from jaxalign.results.config import usual_metric
from jaxalign.results.files import file_name, replacing, write_text
from jaxalign.results.tables import write_table


def _usual_metric(runs: Runs) -> str:
    if all(usual_metric(run.config) == "accuracy" for run in runs.runs):
        return "accuracy"
    runs.notes.append("The classes differ in size, so this report uses balanced accuracy.")
    return "balanced_accuracy"


def write_report(folders: Folders, out: str | os.PathLike[str] | None = None, metric: str | None = None) -> Path:
    """Write `report.html`, `figures/` and `tables/` for one run folder or a list of them. Returns the page's path.

    Args:
        folders: Finished runs, joined as by `read_scores`.
        out: The folder to write to (default: the run's own, or `joined-report` for several).
        metric: `"accuracy"`, `"balanced_accuracy"` or `"roc_auc"` (default: the first, or for classes of unequal size
            the second).
    """
    from jaxalign.report.figures import rendered
    from jaxalign.report.sections import chapters

    runs = Runs(folders)
    out = Path(out or (runs.runs[0].folder if len(runs.runs) == 1 else "joined-report")).expanduser()
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; name a folder for the report.")
    if len(runs.runs) > 1 and (out / "config.json").exists():
        raise InputError(f"{out} is a run folder with a report of its own; name another folder for the joined one.")
    written = chapters(runs, metric or _usual_metric(runs))

    parts = []
    for chapter in written:
        prefix = f"{file_name(chapter.answer.title)}_" if len(written) > 1 else ""
        sections: list[tuple[Any, list[dict[str, Any]]]] = []
        for section in chapter.sections:
            if section.sheet:
                write_table(out / "tables" / f"{prefix}{section.sheet.name}.csv", section.sheet.table)
                write_text(out / "tables" / f"{prefix}{section.sheet.name}.tex", section.sheet.latex())
            pictures = []
            for name, draw in section.figures.items():
                files = rendered(draw)
                for kind, content in files.items():
                    with replacing(out / "figures" / f"{prefix}{name}.{kind}") as file:
                        file.write(content)
                pixels = int.from_bytes(files["png"][16:20])
                pictures.append({"data": base64.b64encode(files["png"]).decode(), "width": round(0.7 * pixels)})
            sections.append((section, pictures))
        parts.append((chapter.answer, sections))

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["shown"] = shown
    template = environment.from_string(resources.files("jaxalign.report").joinpath("page.html").read_text("utf-8"))
    write_text(out / "report.html", template.render(parts=parts, runs=runs))
    return out / "report.html"
