"""A score against the values of a swept setting."""

import pandas as pd

from jaxalign.config.keywords import Keywords
from jaxalign.errors import InputError
from jaxalign.report.statistics import summarise


def swept_settings(scores: pd.DataFrame) -> list[str]:
    """The settings and the paths of arguments that have a column. Three columns of any study bear a setting's name."""
    settings = set(Keywords.names()) - {"protocol", "model", "label"}
    return [name for name in scores if "." in name or name in settings]


def setting_title(setting: str) -> str:
    """The path of an argument stays as the user wrote it."""
    return setting if "." in setting else setting.replace("_", " ")


def _line_name(pipeline: str, phrase: str) -> str:
    """The pipeline's name without this one of the phrases in its brackets."""
    for part in (f" [{phrase}]", f"; {phrase}]", f"[{phrase}; ", f"; {phrase}; "):
        if part in pipeline:
            kept = {" ": "", ";": "]" if part.endswith("]") else "; ", "[": "["}[part[0]]
            return kept.join(pipeline.rsplit(part, 1))
    return pipeline


def sweep_curves(scores: pd.DataFrame, setting: str, metric: str) -> pd.DataFrame:
    """The summary of each pipeline, with its `line` and its `value` of the setting.

    The value is empty for a pipeline on which the setting has no effect.
    """
    if setting not in swept_settings(scores):
        swept = ", ".join(swept_settings(scores)) or "no setting"
        raise InputError(f"these scores sweep {swept}, and not {setting!r}; pass those of a study with that sweep.")
    table = summarise(scores, metric)
    values = table["pipeline"].map(scores.drop_duplicates("pipeline").set_index("pipeline")[setting]).fillna("")
    lines = [_line_name(name, f"{setting} {value}") for name, value in zip(table["pipeline"], values, strict=True)]
    return table.assign(line=lines, value=values)
