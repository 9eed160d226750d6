"""The words in the name of a file or folder, and which of them cannot be a person's."""

import re

_YEAR, _MONTH, _DAY = r"(?:19|20)[0-9]{2}", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12][0-9]|3[01])"
_DATE = re.compile(
    rf"(?<![0-9])(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}|[0-3]?[0-9]([-_.])[0-3]?[0-9]\2{_YEAR})"
    r"(?:[-T_ ]+[0-2][0-9](?:[-_.:h][0-5][0-9](?:[-_.:m][0-5][0-9])?|[0-5][0-9][0-5][0-9]))?(?![0-9])"
)
_VISITS = (
    "before|after|pre|post|pretest|posttest|baseline|followup|morning|afternoon|evening|first|second|third|ses|sess|"
    "session|day|night|visit|week|month|time|timepoint|(mon|tues|wednes|thurs|fri|satur|sun)day"
)
_TASKS = (
    "train|training|test|testing|calibration|online|offline|eval|evaluation|val|validation|left|right|hands?|feet|foot|"
    "tongue|rest|resting|relax|task|imagery|execution|movement|motor|mi|open|closed|eyes|eyesopen|eyesclosed|eo|ec|on|"
    "off|sham|real|active|placebo|drug|condition|class|run|block|trial|part|phase|stage|exp|experiment|target|"
    "nontarget|p300|ssvep|erp|oddball|sleep|raw|clean|cleaned|preprocessed|processed|filtered|epochs?|epo"
)
_CONTAINERS = "eeg|data|recordings?|rec|files?|export|edf|bdf|csv|openbcisession"
_GROUPS = (
    "patients?|controls?|ctrl|healthy|hc|pd|ad|mci|adhd|mdd|stroke|young|old|older|elderly|(fe)?males?|(wo)?men|"
    "children|adults|experts?|novices?"
)

VISIT = re.compile(rf"(?i)({_VISITS})[-_ ]?[0-9]*")
_GROUP = rf"({_GROUPS})[-_ ]?[0-9]*|(group|site|lab|cohort|centre|center)[-_ ]?([a-z]|[0-9]+)"
GROUP = re.compile(_GROUP, re.IGNORECASE)
"""A set of people. Two such sets may each number their members from 1."""

NUMBERED_MEMBER = re.compile(rf"(?i)(?<![a-z])({_GROUPS})[-_ .]?(?P<number>[0-9]{{1,18}})")
NUMBERED_CONTAINER = re.compile(rf"(?i)({_CONTAINERS})[0-9]+")
_NO_PERSON = re.compile(rf"({_VISITS}|{_TASKS}|{_CONTAINERS})[-_ ]?[0-9]*", re.IGNORECASE)
_WORD = re.compile(rf"(?:{_NO_PERSON.pattern}|{_GROUP})(?![^\W_])|[^\W_]+", re.IGNORECASE)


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
