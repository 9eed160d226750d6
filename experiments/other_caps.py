"""What it costs to decode a cap that the training people did not wear, on PhysioNet's motor imagery.

All caps are cut from the same 64 channels, so they share an amplifier and a reference. The training people have the 22
channels of BNCI2014_001. Each person in turn is new, and is decoded by a decoder that was trained on all the others.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxalign
from jaxalign.data.head_model import CHANNELS
from jaxalign.data.naming import channel_key

CAPS = {
    "the 19 of the 10-20 system": "Fp1,Fp2,F7,F3,Fz,F4,F8,T3,C3,Cz,C4,T4,T5,P3,Pz,P4,T6,O1,O2",
    "16 others": "F3,F1,F2,F4,FC5,FC6,T7,T8,CP5,CP6,P5,P3,P4,P6,O1,O2",
    "8 of a headset": "Fz,C3,Cz,C4,Pz,PO7,Oz,PO8",
}
COMMON, BOUND = "only the common channels", "trained on that cap"


def accuracies(trials: jaxalign.Trials, subject: str, settings: dict[str, Any]) -> Iterator[tuple[str, str, float]]:
    """Of one new person, for each cap and each way to decode it."""
    others = trials[trials.subject != subject]

    def trained(**channels: Any) -> jaxalign.Decoder:
        return jaxalign.train_decoder(others, progress=False, **channels, **settings)

    on_their_own_cap = trained(channels=CHANNELS)
    for name, cap in CAPS.items():
        new = trials.select(subjects=subject, channels=cap)
        common = [channel for channel in cap.split(",") if channel_key(channel) in map(channel_key, CHANNELS)]
        tables = {COMMON: trained(channels=common).predict(new)} if common else {}
        tables["new person mapped"] = on_their_own_cap.predict(new, interpolate=True)
        tables["training people mapped"] = trained(channels=CHANNELS, cap=cap).predict(new)
        tables[BOUND] = trained(channels=cap).predict(new)
        for way, table in tables.items():
            yield name, way, 100 * (table["predicted"] == table["label"]).mean()


def paired(differences: pd.Series) -> str:
    """The mean with its 95% interval over people, by Student's t."""
    half_width = stats.t.ppf(0.975, len(differences) - 1) * differences.sem()
    mean = differences.mean()
    return f"{mean:+.1f} ({mean - half_width:+.1f} to {mean + half_width:+.1f})"


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for cap, of_cap in scores.groupby("cap", sort=False):
        by_way = of_cap.pivot(index="subject", columns="way", values="accuracy")
        for way in of_cap["way"].unique():
            row = {"cap": cap, "way": way, "accuracy": f"{by_way[way].mean():.1f}"}
            for rival in (COMMON, BOUND):
                is_compared = rival in by_way and way not in (COMMON, BOUND)
                row[f"against {rival}"] = paired(by_way[way] - by_way[rival]) if is_compared else ""
            rows.append(row)
    return pd.DataFrame(rows)


def print_caps(cohort: jaxalign.Trials, settings: dict[str, Any]) -> None:
    found = [(subject, *row) for subject in cohort.subjects for row in accuracies(cohort, subject, settings)]
    scores = pd.DataFrame(found, columns=["subject", "cap", "way", "accuracy"])
    for people in (cohort.subjects, *np.array_split(cohort.subjects, 2)):
        print(f"\nAccuracy in per cent, of subjects {people[0]} to {people[-1]}:")
        print(summary(scores[scores["subject"].isin(people)]).to_string(index=False))


def print_ranks(cohort: jaxalign.Trials, settings: dict[str, Any]) -> None:
    """Half of the people keep the 22 channels, and half have 8. Each half is decoded after training on the other."""
    first, second = map(list, np.array_split(cohort.subjects, 2))
    halves = {
        "22 channels": cohort.select(subjects=first, channels=CHANNELS),
        "8 channels": cohort.select(subjects=second, channels=CAPS["8 of a headset"]),
    }
    scores = jaxalign.run_study(halves, cap=CHANNELS, protocol="leave-one-dataset-out", progress=False, **settings)
    scores["tested on"] = scores["subject"].str.partition("/")[0]
    table = scores.pivot_table(["accuracy", "roc_auc"], "pipeline", "tested on", sort=False)
    print((100 * table).round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", action="store_true", help="pool people of two caps, and hold out each cap")
    parser.add_argument("--subjects", default="1-16")
    parser.add_argument("--model", default="csp-lda")
    parser.add_argument("--align", default="euclidean")
    parser.add_argument("--mirror", default="auto", help="auto or none")
    arguments = vars(parser.parse_args())
    print_table = print_ranks if arguments.pop("ranks") else print_caps
    print_table(jaxalign.load("PhysionetMI", subjects=arguments.pop("subjects")), arguments)
