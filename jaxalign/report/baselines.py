"""Scores from elsewhere, such as a paper's table, to stand beside those of a study."""

import os
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from jaxalign.config.metrics import NUMBER_METRICS, range_of
from jaxalign.data.files.delimited import find_sheet, plain
from jaxalign.data.naming import find_labels, listed
from jaxalign.errors import InputError, UnknownNameError, unknown
from jaxalign.results.people import are_of_people

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_NAMING = ("dataset", "pipeline", "subject")


class Baselines(NamedTuple):
    """Foreign scores in the terms of a report.

    Attributes:
        scores: Those of single subjects, as rows like a study's.
        means: The `dataset`, `pipeline` and `mean` of those that are known only as a mean.
        notes: What the reader must know of them.
    """

    scores: pd.DataFrame
    means: pd.DataFrame
    notes: list[str]


def _places(names: list[str], metric: str) -> dict[str, int]:
    wanted = {plain(name): name for name in (*_NAMING, metric)}
    found = [(wanted[plain(name)], place) for place, name in enumerate(names) if plain(name) in wanted]
    if len(dict(found)) < len(found):
        raise InputError("two columns have one name; keep one.")
    for name in ("pipeline", metric):
        if name not in dict(found):
            hint = f"; if score is that metric, rename it to {metric}" if name == metric and "score" in names else ""
            if name == metric != "accuracy" and "accuracy" in map(plain, names):
                hint = "; add one, or set metric to accuracy"
            raise InputError(f"there is no column {name}{hint or '; add one'}.")
    return dict(found)


def _from_file(path: Path, metric: str) -> pd.DataFrame:
    sheet = find_sheet(path, lambda names: "pipeline" in names)
    if sheet is None:
        raise InputError(f"there is no header; start the file with the line pipeline,subject,{metric}.")
    places, rows = _places(sheet.names, metric), sheet.rows(text=True)
    rows = rows[rows[places[metric]].notna()]
    table = pd.DataFrame({name: rows[place] for name, place in places.items()})
    return table.assign(**{metric: sheet.numbers(rows, [places[metric]])[:, 0]}) if len(rows) else table


def _from_frame(frame: pd.DataFrame, metric: str) -> pd.DataFrame:
    places = _places(list(map(str, frame.columns)), metric)
    table = pd.DataFrame({name: frame.iloc[:, place].to_numpy() for name, place in places.items()})
    try:
        table[metric] = pd.to_numeric(table[metric])
    except (ValueError, TypeError):
        raise InputError(f"the column {metric} holds text; give numbers.") from None
    return table.dropna(subset=metric).convert_dtypes()  # subjects 1.0 and 2.0 beside an empty cell are 1 and 2


def _as_shares(values: pd.Series, metric: str) -> pd.Series:
    """Scores in per cent are known by their size."""
    values = values.astype(float)
    if metric in NUMBER_METRICS:
        return values
    lowest, _ = range_of(metric)
    for unit, fits in ((1, values.between(lowest, 1)), (100, values.between(100 * lowest, 100) & (values.abs() > 1))):
        if fits.all():
            return values / unit
    raise InputError(
        f"the column {metric} goes from {values.min():g} to {values.max():g}; give shares in all rows, or per cent."
    )


def _tidy(source: Source, metric: str) -> pd.DataFrame:
    is_frame = isinstance(source, pd.DataFrame)
    table = _from_frame(source, metric) if is_frame else _from_file(Path(source).expanduser(), metric)
    if table.empty:
        raise InputError("there is no score; add a row for each pipeline and subject.")
    names = table.reindex(columns=list(_NAMING)).astype("string").fillna("").map(lambda name: " ".join(name.split()))
    if (names["pipeline"] == "").any():
        raise InputError("a score has no pipeline; name it in every row.")
    return names.astype(str).assign(**{metric: _as_shares(table[metric], metric)})


def _on_our_datasets(table: pd.DataFrame, datasets: list[str]) -> pd.DataFrame:
    """MOABB writes `BNCI2014-001` for the dataset `BNCI2014_001`."""
    ours = {plain(name): name for name in datasets} | ({"": datasets[0]} if len(datasets) == 1 else {})
    known = table[table["dataset"].map(plain).isin(ours)]
    if len(datasets) > 1 and (table["dataset"] == "").any():
        raise InputError(f"a score has no dataset; add that column, with one of {listed(datasets)} in every row.")
    if known.empty:
        raise unknown("dataset", table["dataset"].iloc[0], datasets)
    return known.assign(dataset=known["dataset"].map(plain).map(ours))


def _our_subject(name: str, subjects: list[str]) -> str | None:
    """A table with an empty cell is often saved with its whole numbers as `1.0`."""
    try:
        return find_labels("subject", [name if name in subjects else name.removesuffix(".0")], subjects)[0]
    except UnknownNameError:
        return None


def _by_subject(table: pd.DataFrame, scores: pd.DataFrame, metric: str) -> tuple[pd.DataFrame, list[str]]:
    """A subject's mean stands for each of the sessions that the study has of it. Also names the unknown subjects."""
    sessions = scores[["dataset", "subject", "session"]].drop_duplicates()
    subjects = {dataset: rows["subject"].unique().tolist() for dataset, rows in sessions.groupby("dataset")}
    ours = [_our_subject(row.subject, subjects[row.dataset]) for row in table.itertuples()]
    strangers = list(dict.fromkeys(name for name, own in zip(table["subject"], ours, strict=True) if own is None))
    if len(table) and not any(ours):
        raise unknown("subject", strangers[0], sessions["subject"].unique())
    means = table.assign(subject=pd.Series(ours, table.index, str)).groupby(list(_NAMING), sort=False)[metric].mean()
    rows = means.reset_index().merge(sessions, on=["dataset", "subject"])
    names = {"model": rows["pipeline"], "alignment": "", "variant": "", "settings": "", "source": "", "fold": ""}
    return rows.assign(**names, protocol="", seed=0, status="ok", saw="not known"), strangers


def read_baselines(source: Source, scores: pd.DataFrame, metric: str) -> Baselines:
    """From a table with the columns `pipeline`, `subject` and the metric. A row without a subject is a mean."""
    try:
        table = _on_our_datasets(_tidy(source, metric), scores["dataset"].unique().tolist())
        if taken := sorted(set(table["pipeline"]) & set(scores["pipeline"])):
            raise InputError(f"the study has a pipeline {taken[0]!r} too; give the baseline another name.")
        if are_of_people(scores) and (table["subject"] != "").any():
            raise InputError("this study has one score for all people; give a mean, and leave the subjects empty.")
        rows, strangers = _by_subject(table[table["subject"] != ""], scores, metric)
        means = table[(table["subject"] == "") & ~table["pipeline"].isin(rows["pipeline"])]
        if means.duplicated(["dataset", "pipeline"]).any():
            raise InputError("a pipeline has several scores without a subject; add the column subject.")
    except InputError as error:
        raise InputError(f"baselines{'' if isinstance(source, pd.DataFrame) else f' in {source}'}: {error}") from None
    names = listed(table["pipeline"].unique().tolist())
    notes = [f"The scores of {names} were supplied. Nothing checks that they are of the same trials and protocol."]
    if strangers:
        notes.append(f"The supplied scores of subject {listed(strangers)} are left out, since the study has none.")
    return Baselines(rows, means.rename(columns={metric: "mean"})[["dataset", "pipeline", "mean"]], notes)
