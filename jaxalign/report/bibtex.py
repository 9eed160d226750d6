"""Reading BibTeX as people paste it: on one line or on many, with braces, quotes or bare numbers."""

import re
import unicodedata
from typing import NamedTuple

_START = re.compile(r"\s*@[A-Za-z]+\s*(\{)\s*([A-Za-z0-9_:./+-]+)\s*,")
_COMMENT = re.compile(r"(?m)^\s*%.*$")
_ACCENTS = {'"': "\u0308", "'": "\u0301", "`": "\u0300", "^": "\u0302", "~": "\u0303"}
_ACCENTED = re.compile(r"\\([\"'`^~])\{?([A-Za-z])")


class Entry(NamedTuple):
    key: str
    text: str

    def under(self, key: str) -> "Entry":
        """The same work with another key."""
        return Entry(key, re.sub(r"\{[^,]*,", f"{{{key},", self.text, count=1))

    def field(self, name: str) -> str:
        """With its braces and accents. Empty if the entry lacks it."""
        match = re.search(rf"(?i),\s*{name}\s*=\s*", self.text)
        if match is None:
            return ""
        rest = self.text[match.end() :]
        if rest.startswith("{"):
            value = rest[1 : _closing(rest, 0)]
        elif rest.startswith('"'):
            value = re.split(r'(?<!\\)"', rest)[1]
        else:
            value = re.split(r"[,}]", rest)[0]
        return " ".join(value.split())

    @property
    def authors_and_year(self) -> str:
        """As a text cites it: `He and Wu, 2020`."""
        people = (self.field("author") or self.field("editor") or f"{{{self.key}}}").split(" and ")
        names = [_family_name(person) for person in people]
        authors = " and ".join(names) if len(names) < 3 and "others" not in names else f"{names[0]} et al."
        year = self.field("year") or self.field("date")[:4]
        return f"{authors}, {year}" if year else authors


def _closing(text: str, start: int) -> int | None:
    """The place of the brace that closes the one at `start`."""
    depth = 0
    for place in range(start, len(text)):
        depth += {"{": 1, "}": -1}.get(text[place], 0)
        if depth == 0:
            return place
    return None


def _family_name(person: str) -> str:
    is_group = person.startswith("{") and _closing(person, 0) == len(person) - 1
    if not is_group:
        person = person.partition(",")[0] if "," in person else person.rpartition(" ")[2]
    person = _ACCENTED.sub(lambda found: unicodedata.normalize("NFC", found[2] + _ACCENTS[found[1]]), person)
    return re.sub(r"\\[\"'`^~=.]|\\[A-Za-z](?=\{)|[{}\\]", "", person)


def entries_in(text: str) -> list[Entry]:
    """None of them, unless the text holds nothing else."""
    rest = _COMMENT.sub("", text).strip()
    entries = []
    while rest:
        start = _START.match(rest)
        end = start and _closing(rest, start.start(1))
        if not start or not end:
            return []
        entries.append(Entry(start[2], rest[: end + 1] + "\n"))
        rest = rest[end + 1 :].lstrip(", \n\r\t")
    return entries
