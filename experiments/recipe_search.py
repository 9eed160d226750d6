"""Look for a better recipe: half of the people choose among the candidates, and the other half judge the choice.

Two candidates are chosen: the best of all, and the best that takes at most half the time of today's recipe.
The studies are timed, so run nothing else meanwhile. The same command goes on with the next study.
"""

import argparse
import re
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import results_data
from recipe_candidates import PARADIGMS, TODAY, Paradigm
from results import markdown
from scipy import stats

import jaxalign
from jaxalign.config.method import COMBINED
from jaxalign.report import read_scores

LEAST_GAIN = 1.0
"""The points by which a candidate must beat today's recipe among the judges."""

LARGEST_LOSS = 0.5
"""The points that a candidate may lose among the judges, if it takes half the time."""


@dataclass(frozen=True)
class Outcome:
    scores: pd.Series  # in per cent, for each person, as the mean over the paradigm's datasets
    seconds: float


@dataclass(frozen=True)
class Search:
    paradigm: Paradigm
    out: Path
    paths: Mapping[str, str]

    def _study(self, candidate: str, dataset: str, half: str) -> Outcome:
        folder = self.out / dataset / half / re.sub(r"\W+", "-", candidate)
        timing = folder.with_name(f"{folder.name}.seconds")
        if not timing.exists():
            shutil.rmtree(folder, ignore_errors=True)  # a resumed study could not be timed
            trials = results_data.load(dataset, self.paths)
            choosers, judges = results_data.halves(trials)
            targets = choosers if half == "choosers" else judges
            options = self.paradigm.candidates[candidate]
            if candidate == TODAY:  # else it would pay for compiling the programs that the quick candidates use too
                jaxalign.run_study(trials, recipe=self.paradigm.recipe, targets=targets[0], epochs=1)
            began = time.perf_counter()
            jaxalign.run_study(trials, out=folder, recipe=self.paradigm.recipe, targets=",".join(targets), **options)
            timing.write_text(str(time.perf_counter() - began))
        scores = read_scores(folder)
        vote = scores[scores["pipeline"] == COMBINED]
        return Outcome(100 * vote.groupby("subject")[self.paradigm.metric].mean(), float(timing.read_text()))

    def outcome(self, candidate: str, half: str) -> Outcome:
        studies = [self._study(candidate, dataset, half) for dataset in self.paradigm.datasets]
        scores = pd.concat([study.scores for study in studies], axis=1).mean(axis=1)
        return Outcome(scores, sum(study.seconds for study in studies))


def chosen(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The best candidate, and the best quick one. Today's recipe is left out, since it needs no judging."""
    ranked = sorted(outcomes, key=lambda name: -outcomes[name].scores.mean())
    quick = [name for name in ranked if outcomes[name].seconds <= outcomes[TODAY].seconds / 2]
    return [name for name in dict.fromkeys(ranked[:1] + quick[:1]) if name != TODAY]


def verdict(candidate: Outcome, today: Outcome) -> str:
    gain = (candidate.scores - today.scores).mean()
    low, high = stats.ttest_rel(candidate.scores, today.scores).confidence_interval()
    share = candidate.seconds / today.seconds
    passes = gain >= LEAST_GAIN or (share <= 0.5 and gain >= -LARGEST_LOSS)
    return f"{gain:.1f} ({low:.1f} to {high:.1f}) in {share:.2f} of the time: {'passes' if passes else 'fails'}"


def report(search: Search) -> str:
    outcomes = {name: search.outcome(name, "choosers") for name in search.paradigm.candidates}
    verdicts = {
        name: verdict(search.outcome(name, "judges"), search.outcome(TODAY, "judges")) for name in chosen(outcomes)
    }
    rows = [["candidate", "score among the choosers", "seconds", "gain among the judges (95% interval)"]]
    for name, outcome in outcomes.items():
        rows.append([name, f"{outcome.scores.mean():.1f}", f"{outcome.seconds:.0f}", verdicts.get(name, "")])
    return markdown(rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("paradigm", choices=PARADIGMS)
    parser.add_argument("--out", type=Path, default=Path("runs/recipes"), help="where the study folders go")
    results_data.add_path_options(parser)
    arguments = parser.parse_args(argv)
    search = Search(PARADIGMS[arguments.paradigm], arguments.out, results_data.paths_of(arguments))
    try:
        print(report(search))
    except jaxalign.InputError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
