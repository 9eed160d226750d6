"""Labels of simulated people: what the models find of a planted effect, and how often the tests err without one.

The effect is planted in the strength of the visual alpha rhythm. For the errors, the people's labels are permuted, and
the whole study runs again: its folds, its training and its test.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import jaxalign
from jaxalign import report

SELECTION = {"channels": "C3,C4,CP3,CPz,CP4,P1,Pz,P2,POz", "window": "0,1"}
MODELS = {"group": "tangent-lr,eegnet", "age": "tangent-ridge,spoc,eegnet"}
TRIALS_UNDER_PERMUTATION = 8
LEVEL = 0.05


def planted(label: str, people: int) -> pd.DataFrame:
    trials = jaxalign.load("simulated", subjects=f"1-{people}", label=label, **SELECTION)
    scores = jaxalign.run_study(trials, model=MODELS[label], align="none,euclidean", progress=False)
    tests = report.chance_test(scores)[["pipeline", "p"]]
    return report.summarise(scores).merge(tests, "left").drop(columns=["dataset", "std"])


def false_alarms(label: str, people: int, permutations: int) -> dict[str, str]:
    """The share of permutations in which each test rejects, with its 95% interval."""
    trials = jaxalign.load("simulated", subjects=f"1-{people}", label=label, **SELECTION)
    trials = trials[np.arange(len(trials)) % (len(trials) // people) < TRIALS_UNDER_PERMUTATION]
    model = MODELS[label].split(",")[0]
    pair = f"{model} none", f"{model} euclidean"
    random = np.random.default_rng(0)
    p = []
    for _ in range(permutations):
        labels = random.permutation(trials.y[::TRIALS_UNDER_PERMUTATION]).repeat(TRIALS_UNDER_PERMUTATION)
        permuted = jaxalign.Trials(trials.X, labels, trials.subject)
        scores = jaxalign.run_study(permuted, model=model, align="none,euclidean", progress=False)
        p.append([report.chance_test(scores)["p"][0], report.compare(scores, pairs=[pair])["p"][0]])
    shares = {}
    for test, count in zip(("against chance", "between pipelines"), (np.array(p) <= LEVEL).sum(0), strict=True):
        low, high = binomtest(count, permutations).proportion_ci()
        shares[test] = f"{count / permutations:.1%} ({low:.1%} to {high:.1%})"
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=40)
    parser.add_argument("--permutations", type=int, default=200)
    arguments = parser.parse_args()
    for label in MODELS:
        print(f"{label} of {arguments.people} simulated people")
        print(planted(label, arguments.people).round(4).to_string(index=False))
        print("rejected under permutation:", false_alarms(label, arguments.people, arguments.permutations), flush=True)


if __name__ == "__main__":
    main()
