"""The words in the name of a file or folder, and which of them cannot be a person's."""

import re
from collections.abc import Sequence

_YEAR, _MONTH, _DAY = r"(?:19|20)[0-9]{2}", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12][0-9]|3[01])"
_DATE = re.compile(
    rf"(?<![0-9])(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}|[0-3]?[0-9]([-_.])[0-3]?[0-9]\2{_YEAR})"
    r"(?:[-T_ ]+[0-2][0-9](?:[-_.:h][0-5][0-9](?:[-_.:m][0-5][0-9])?|[0-5][0-9][0-5][0-9]))?(?![0-9])"
)
_VISITS = (
    "before|after|pre|post|pretest|posttest|baseline|followup|morning|afternoon|evening|first|second|third|ses|sess|"
    "session|day|night|visit|week|month|time|timepoint|wave|round|retest|[0-9]+(day|week|month|year)s?|"
    "(session|day|visit)[a-d]|(mon|tues|wednes|thurs|fri|satur|sun)day"
)
_TASKS = (
    "train|training|test|testing|calibration|online|offline|eval|evaluation|val|validation|left|right|hands?|feet|foot|"
    "tongue|rest|resting|relax|task|imagery|execution|movement|motor|mi|open|closed|eyes|eyesopen|eyesclosed|eo|ec|on|"
    "off|sham|real|active|placebo|drug|condition|class|run|block|trial|part|phase|stage|exp|experiment|target|"
    "nontarget|p300|ssvep|erp|oddball|sleep|raw|clean|cleaned|preprocessed|processed|filtered|epochs?|epo|"
    "stroop|flanker|nback|gonogo|arithmetic|meditation|final|copy|retry"
)
_CONTAINERS = "eeg|data|recordings?|rec|files?|export|edf|bdf|csv|openbcisession"
_GROUPS = (
    "patients?|controls?|ctrl|healthy|hc|pd|ad|mci|adhd|mdd|stroke|young|old|older|elderly|(fe)?males?|(wo)?men|"
    "children|adults|experts?|novices?"
)
_LETTERED_GROUPS = "group|site|lab|cohort|centre|center"

VISIT = re.compile(rf"(?i)({_VISITS})[-_ ]?[0-9]*")
_GROUP = rf"({_GROUPS})[-_ ]?[0-9]*|({_LETTERED_GROUPS})[-_ ]?[a-z]"
GROUP = re.compile(_GROUP, re.IGNORECASE)
"""A set of people. Two such sets may each number their members from 1."""

GROUP_OR_PERSON = re.compile(rf"(?i)({_LETTERED_GROUPS})[-_ ]?[0-9]+")
"""With a number, a word such as `lab` may also be a person's code."""

NUMBERED_MEMBER = re.compile(rf"(?i)(?<![a-z])({_GROUPS})[-_ .]?(?P<number>[0-9]{{1,18}})")
NUMBERED_CONTAINER = re.compile(rf"(?i)({_CONTAINERS})[0-9]+")
_NO_PERSON = re.compile(rf"({_VISITS}|{_TASKS}|{_CONTAINERS})[-_ ]?[0-9]*", re.IGNORECASE)
_SUBJECT = r"(sub|subj|subject|participant)[-_ ][0-9]+"
_WORD = re.compile(rf"(?:{_NO_PERSON.pattern}|{_GROUP}|{_SUBJECT})(?![^\W_])|[^\W_]+", re.IGNORECASE)

SHORT_VISIT = re.compile(r"(?i)[tv][0-9]")
"""A time point such as `T0` or `V1`, provided that another word can name the person."""

_CONTRAST = re.compile(r"(?i)sham|placebo|real|active|drug|before|after|pre|post|baseline")


def has_date(name: str) -> bool:
    return bool(_DATE.search(name))


def words_of(name: str) -> list[str]:
    """Without dates and times. A known word keeps its number, as in `day_2`."""
    return [match[0] for match in _WORD.finditer(_DATE.sub(" ", name))]


def personal_words(name: str) -> list[str]:
    """Those that may name a person: all but the words for a visit, a task, a kind of file or a whole group."""
    words = [word for word in words_of(name) if not _NO_PERSON.fullmatch(word)]
    return [word for word in words if NUMBERED_MEMBER.fullmatch(word) or not GROUP.fullmatch(word)]


def groups_in(name: str) -> list[str]:
    return [word for word in words_of(name) if GROUP.fullmatch(word) and not NUMBERED_MEMBER.fullmatch(word)]


def conditions_in(names: Sequence[str]) -> set[str]:
    """The words that take the place of one such as `sham`, as `tdcs` does in `tdcs_ann` beside `sham_ann`."""
    rows = list(map(words_of, names))
    found: set[str] = set()
    for place, column in enumerate(zip(*rows, strict=False)):
        others = [personal_words("/".join(row[:place] + row[place + 1 :])) for row in rows]
        if not all(others):
            continue
        are_numbered = all(re.search(r"[0-9]", words[0]) for words in others)
        starts_at_zero = any(word.endswith("0") for word in column)  # V1 and V2 alone may be volunteers
        are_visits = all(map(SHORT_VISIT.fullmatch, column)) and (starts_at_zero or are_numbered)
        if are_visits or any(map(_CONTRAST.fullmatch, column)):
            found.update(column)
    return found


def one_spelling(subjects: Sequence[str]) -> list[str]:
    """`Ann` is `ann`, and `vp1` is `vp01`. The spelling that is kept does not depend on the order of the files."""
    keys = {subject: re.sub(r"(?<![0-9])0+(?=[0-9])", "", subject.casefold()) for subject in subjects}
    spellings = {keys[subject]: subject for subject in sorted(keys, reverse=True)}
    return [spellings[keys[subject]] for subject in subjects]
