"""The works that a methods paragraph cites, for the page and for BibTeX."""

import functools
import itertools
import re
from importlib import resources

from jaxalign.report.bibtex import Entry, entries_in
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
def _entries() -> dict[str, Entry]:
    text = resources.files("jaxalign.report").joinpath("references.bib").read_text("utf-8")
    return {entry.key: entry for entry in entries_in(text)}


def _entry_from_moabb(name: str) -> Entry | None:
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
    lines = "".join(f"  {key} = {{{value}}},\n" for key, value in fields.items() if value)
    return Entry(name, f"@misc{{{name},\n{lines}}}\n")


class Bibliography:
    """Collects the citations of a text, and writes the text and its references."""

    def __init__(self) -> None:
        self._cited: dict[str, Entry] = {}

    def cite(self, *keys: str) -> str:
        """What stands for these works in the text, with the space before it."""
        self._cited |= {key: self._cited.get(key) or _entries()[key] for key in keys}
        return f" {_MARK}{','.join(keys)}{_MARK}" if keys else ""

    def cite_dataset(self, name: str) -> str:
        if name not in _DATASETS and (entry := _entry_from_moabb(name)):
            self._cited[name] = entry
            return self.cite(name)
        return self.cite(*_DATASETS.get(name, ()))

    def _under_a_free_key(self, entry: Entry) -> Entry:
        """Another work may have the user's key already. BibTeX ignores the case of keys."""
        taken = {key.lower(): other for key, other in (_entries() | self._cited).items()}
        numbered = (entry.under(f"{entry.key}-{number}") for number in itertools.count(2))
        return next(one for one in itertools.chain([entry], numbered) if taken.get(one.key.lower(), one) == one)

    def cite_users(self, citation: str) -> str:
        """BibTeX entries join the references and are cited. Any other text stands in brackets."""
        keys = []
        for entry in map(self._under_a_free_key, entries_in(citation)):
            self._cited[entry.key] = entry
            keys.append(entry.key)
        return self.cite(*keys) or f" ({' '.join(citation.split())})"

    def _pieces(self, text: str) -> list[str]:
        """Words and the keys of a citation, in turn."""
        key = "|".join(map(re.escape, self._cited))
        return re.split(rf"{_MARK}((?:{key})(?:,(?:{key}))*){_MARK}", text)

    def as_text(self, text: str) -> str:
        pieces = self._pieces(text)
        for place in range(1, len(pieces), 2):
            pieces[place] = f"({'; '.join(self._cited[key].authors_and_year for key in pieces[place].split(','))})"
        return "".join(pieces)

    def as_latex(self, text: str) -> str:
        pieces = self._pieces(text)
        return "".join(rf"\cite{{{piece}}}" if place % 2 else latex_text(piece) for place, piece in enumerate(pieces))

    def as_bibtex(self) -> str:
        return "\n".join(entry.text for entry in self._cited.values())
