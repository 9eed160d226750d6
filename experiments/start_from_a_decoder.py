"""What a lab of four gains by starting from a decoder, on PhysioNet's motor imagery with 22 channels.

The 16 people form four labs. Each lab's decoder is trained on the other 12. Each of its people is scored in turn, with
1, 2 or 3 of the others to train on. All settings were fixed before the first run.
"""

import argparse
from pathlib import Path

import pandas as pd
from junqueira import CHANNELS
from scipy import stats

import jaxalign
from jaxalign.study.defaults import suited_epochs

LAB_SIZE = 4
# One network of the recipe motor.
ALIGNMENT = "euclidean+adabn"
EPOCHS = 60
LEARNING_RATE = 3e-3
SHARED = {"mirror": "auto", "validation": 0}

STARTED = "started"
AS_IT_IS = "the decoder as it is"


def public_decoder(trials: jaxalign.Trials, pipeline: jaxalign.Pipeline, path: Path) -> jaxalign.Decoder:
    return jaxalign.Decoder.load(path) if path.exists() else pipeline.fit(trials, out=path, progress=False, **SHARED)


def from_scratch(training_trials: int, label: str | None = None) -> jaxalign.Pipeline:
    epochs = suited_epochs(EPOCHS, training_trials)
    return jaxalign.Pipeline("eegnet", ALIGNMENT, epochs=epochs, learning_rate=LEARNING_RATE, label=label)


def untrained_scores(decoder: jaxalign.Decoder, lab: jaxalign.Trials, name: str) -> pd.DataFrame:
    table = decoder.predict(lab)
    accuracy = (table["predicted"] == table["label"]).groupby(table["subject"]).mean()
    return accuracy.rename("accuracy").reset_index().assign(pipeline=name)


def scores_of_a_lab(trials: jaxalign.Trials, people: list[str], out: Path) -> pd.DataFrame:
    lab = trials.select(subjects=people)
    public = trials.select(subjects=[name for name in trials.subjects if name not in people])
    out.mkdir(parents=True, exist_ok=True)
    start = out / "eegnet.decoder"
    network = public_decoder(public, from_scratch(len(public)), start)
    classical = public_decoder(public, jaxalign.Pipeline("csp-lda", "euclidean"), out / "csp-lda.decoder")
    untrained = [untrained_scores(network, lab, AS_IT_IS), untrained_scores(classical, lab, "a CSP + LDA decoder")]
    tables = []
    for count in range(1, LAB_SIZE):
        pipelines = [
            jaxalign.Pipeline(start=start, label=STARTED),
            jaxalign.Pipeline(start=start, freeze="all-but-last", label="started, last layer only"),
            from_scratch(count * len(lab) // LAB_SIZE, "from scratch"),
            jaxalign.Pipeline("csp-lda", "euclidean", label="CSP + LDA"),
        ]
        study = out / f"{count}-people"
        scores = jaxalign.run_study(lab, pipelines=pipelines, training_subjects=count, out=study, **SHARED)
        tables += [table[["pipeline", "subject", "accuracy"]].assign(people=count) for table in (scores, *untrained)]
    return pd.concat(tables)


def with_interval(values: pd.Series, sign: str = "") -> str:
    """The mean over people, and its 95% interval by Student's t."""
    low, high = stats.t.interval(0.95, len(values) - 1, values.mean(), stats.sem(values))
    return f"{values.mean():{sign}.1f} ({low:{sign}.1f} to {high:{sign}.1f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("studies/start"), help="a second run resumes from it")
    arguments = parser.parse_args()
    cohort = jaxalign.load("PhysionetMI", subjects="1-16", channels=CHANNELS)
    labs = [list(cohort.subjects[first : first + LAB_SIZE]) for first in range(0, len(cohort.subjects), LAB_SIZE)]
    rows = pd.concat(scores_of_a_lab(cohort, lab, arguments.out / f"lab-{lab[0]}-{lab[-1]}") for lab in labs)
    by_person = 100 * rows.pivot_table("accuracy", ["people", "subject"], "pipeline", sort=False)
    print("Accuracy in per cent, by the number of training people:")
    print(by_person.groupby("people").agg(with_interval).T.to_string())
    print("The gain of the started network over each, in points:")
    gains = by_person.drop(columns=STARTED).rsub(by_person[STARTED], axis=0)
    print(gains.groupby("people").agg(with_interval, sign="+").T.to_string())
