"""The sentences on the score and the tests."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxalign.config.metrics import METRICS
from jaxalign.report.citations import Bibliography
from jaxalign.report.people import PERMUTATIONS
from jaxalign.report.primary import Pair
from jaxalign.report.wording import joined, joined_clauses

_TESTS = {"permutation": "permutation tests", "wilcoxon": "Wilcoxon signed-rank tests"}


class Scoring(NamedTuple):
    """What a report made of the scores.

    Attributes:
        metric: Its metric.
        tests: The kinds of test that it ran.
        supplied: The pipelines whose scores came from elsewhere.
        pooled: Whether the predictions of several subjects were scored together.
        planned: The comparisons that the study named before it ran.
        chosen: Those that were named only afterwards, and took the place of the planned ones.
        of_others: The primary comparisons that only other studies on its trials named.
        of_people: Whether each subject had one label and one prediction.
    """

    metric: str
    tests: Sequence[str] = ()
    supplied: Sequence[str] = ()
    pooled: bool = False
    planned: Sequence[Pair] = ()
    chosen: Sequence[Pair] = ()
    of_others: Sequence[Pair] = ()
    of_people: bool = False


def _comparisons(pairs: Sequence[Pair]) -> str:
    baselines: dict[str, list[str]] = {}
    for pipeline, baseline in pairs:
        baselines.setdefault(pipeline, []).append(baseline)
    return joined_clauses(f"{pipeline} with {joined(others)}" for pipeline, others in baselines.items())


def _families(scoring: Scoring) -> Iterator[str]:
    if scoring.planned:
        yield f"We had planned to compare {_comparisons(scoring.planned)}."
    if scoring.chosen:
        instead = " instead" if scoring.planned else ""
        yield f"After the study had run, we chose{instead} to compare primarily {_comparisons(scoring.chosen)}."
    primary = scoring.chosen or scoring.planned
    if primary:
        these = "That comparison was" if len(primary) == 1 else f"These {len(primary)} comparisons were"
        beside = f", together with {len(scoring.of_others)} of the joined studies" if scoring.of_others else ""
        yield f"{these} corrected as one family{beside}; any others were exploratory, with a correction of their own."


def _of_people(metric: str) -> Iterator[str]:
    yield f"The score was the {METRICS[metric]} over subjects, averaged over seeds."
    yield (
        f"Each pipeline was tested against chance by {PERMUTATIONS:,} permutations of the subjects' labels within "
        "the test folds, without refitting, and intervals and comparisons used jackknife pseudo-values of the subjects."
    )
    yield "Both variances were doubled, since each subject also trained the models that tested the others."


def sentences(scoring: Scoring, bibliography: Bibliography) -> Iterator[str]:
    if scoring.of_people:
        yield from _of_people(scoring.metric)
    else:
        yield f"The score was {METRICS[scoring.metric]}, averaged over seeds and sessions for each subject."
    if scoring.pooled and not scoring.of_people:
        yield (
            "Where a subject lacked a class, the predictions of all subjects were pooled before scoring, and intervals "
            "and tests used jackknife pseudo-values of the subjects."
        )
    tests = joined((_TESTS[test] for test in scoring.tests if test in _TESTS), "or")
    if tests:
        yield (
            f"Pipelines were compared over subjects by paired one-tailed {tests}, in both directions and with Holm's "
            f"correction{bibliography.cite('holm1979')}."
        )
        yield from _families(scoring)
    if "stouffer" in scoring.tests:
        yield "The tests of the datasets were combined by Stouffer's method."
    if scoring.supplied:
        yield f"The scores of {joined(scoring.supplied)} were obtained elsewhere, and entered the same comparisons."
