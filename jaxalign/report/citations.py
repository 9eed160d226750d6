"""The works that a methods paragraph cites, for the page and for BibTeX."""

import functools
import re
from importlib import resources

from jaxalign.report.latex import latex_text

_DATASETS = {
    "PhysionetMI": ("schalk2004", "goldberger2000"),
    "PhysionetME": ("schalk2004", "goldberger2000"),
    "SleepEDF": ("kemp2000", "goldberger2000"),
    "BNCI2014_001": ("tangermann2012",),
    "Schirrmeister2017": ("schirrmeister2017",),
    "Kalunga2016": ("kalunga2016",),
}
_MARK = "\ue000"  # a character for private use; it stands around the keys of a citation until the text is written


@functools.cache
def _entries() -> dict[str, str]:
    text = resources.files("jaxalign.report").joinpath("references.bib").read_text("utf-8")
    return {match[1]: match[0] for match in re.finditer(r"(?ms)^@\w+\{(\w+),$.*?^\}\n", text)}


def _field(entry: str, name: str) -> str:
    match = re.search(rf"(?m)^  {name} = \{{(.*)\}},$", entry)
    return match[1] if match else ""


def _entry_from_moabb(name: str) -> str | None:
    """What MOABB knows of the people who made the dataset. None if it is not installed, or knows of nobody."""
    from jaxalign.data.moabb_datasets import dataset_classes

    try:
        about = getattr(getattr(dataset_classes().get(name), "METADATA", None), "documentation", None)
    except ImportError:
        return None
    if about is None or not about.investigators:
        return None
    fields = {
        "author": " and ".join(latex_text(person) for person in about.investigators),
        "title": f"The {{EEG}} dataset {{{latex_text(name)}}}",
        "year": about.publication_year,
        "doi": about.doi,
    }
    return f"@misc{{{name},\n" + "".join(f"  {key} = {{{value}}},\n" for key, value in fields.items() if value) + "}\n"


def _authors_and_year(entry: str) -> str:
    people = _field(entry, "author").split(" and ")
    names = [person.partition(",")[0] if "," in person else person.rpartition(" ")[2] for person in people]
    if people[0].startswith("{"):  # a group
        names = [people[0].strip("{}")]
    authors = " and ".join(names) if len(names) < 3 and "others" not in names else f"{names[0]} et al."
    return ", ".join(filter(None, [authors, _field(entry, "year")]))


class Bibliography:
    """Collects the citations of a text, and writes the text and its references."""

    def __init__(self) -> None:
        self._cited: dict[str, str] = {}

    def cite(self, *keys: str) -> str:
        """What stands for these works in the text, with the space before it."""
        self._cited |= {key: self._cited.get(key) or _entries()[key] for key in keys}
        return f" {_MARK}{','.join(keys)}{_MARK}" if keys else ""

    def cite_dataset(self, name: str) -> str:
        if name not in _DATASETS and (entry := _entry_from_moabb(name)):
            self._cited[name] = entry
            return self.cite(name)
        return self.cite(*_DATASETS.get(name, ()))

    def _pieces(self, text: str) -> list[str]:
        """Words and the keys of a citation, in turn."""
        key = "|".join(map(re.escape, self._cited))
        return re.split(rf"{_MARK}((?:{key})(?:,(?:{key}))*){_MARK}", text)

    def as_text(self, text: str) -> str:
        pieces = self._pieces(text)
        for place in range(1, len(pieces), 2):
            pieces[place] = f"({'; '.join(_authors_and_year(self._cited[key]) for key in pieces[place].split(','))})"
        return "".join(pieces)

    def as_latex(self, text: str) -> str:
        pieces = self._pieces(text)
        return "".join(rf"\cite{{{piece}}}" if place % 2 else latex_text(piece) for place, piece in enumerate(pieces))

    def as_bibtex(self) -> str:
        return "\n".join(self._cited.values())
