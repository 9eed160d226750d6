"""The recipe for evoked responses against xDAWN with Euclidean alignment, on a simulated oddball task.

Every stimulus evokes a visual response, and one in six is a target that adds a P300. People differ in their head, their
cap, the place, size and latency of these responses, and their background activity.
"""

import argparse

import numpy as np

import jaxalign
from jaxalign.data.head_model import CHANNELS, Head, unit

SUBJECTS, TRIALS = 10, 360
RATE = 128.0
TIMES = np.arange(128) / RATE
BACKGROUND_DIPOLES = 80
# In head radii: the visual cortex of each side, then the parietal source of the P300.
PLACES = np.array([[-0.2, -0.62, 0.25], [0.2, -0.62, 0.25], [0.0, -0.25, 0.55]])


def bump(centre: np.ndarray | float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


def background(rng: np.random.Generator, trials: int) -> np.ndarray:
    """Sources of unit power from 1 to 24 Hz, with a falling spectrum and an alpha peak."""
    hertz = np.fft.rfftfreq(2 * len(TIMES), 1 / RATE)
    power = np.maximum(hertz, 1) ** -rng.uniform(1, 1.5)
    power += rng.uniform(0, 0.3) * np.exp(-0.5 * (hertz - rng.uniform(9, 12)) ** 2)
    white = np.fft.rfft(rng.normal(size=(trials, BACKGROUND_DIPOLES, 2 * len(TIMES))))
    sources = np.fft.irfft(white * np.sqrt(power) * ((hertz >= 1) & (hertz <= 24)))[..., : len(TIMES)]
    return sources / sources.std()


def person(number: int, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Trials in microvolts, and whether each is a target. Source strengths are in nAm."""
    rng = np.random.default_rng([300, number])
    is_target = rng.permutation(trials) % 6 == 0
    others = unit(rng.normal(size=(BACKGROUND_DIPOLES, 3))) * rng.uniform(0.45, 0.8, (BACKGROUND_DIPOLES, 1))
    places = np.vstack([PLACES + rng.normal(0, 0.04, PLACES.shape), others])
    directions = unit(np.vstack([unit(PLACES) + rng.normal(0, 0.3, PLACES.shape), rng.normal(size=others.shape)]))
    field = Head(rng).lead_field(places, directions, rng)

    visual = rng.lognormal(np.log(12), 0.3) * (bump(rng.normal(0.1, 0.01), 0.02) - bump(rng.normal(0.17, 0.015), 0.03))
    latencies = rng.normal(0.35, 0.04) + rng.normal(0, 0.04, (trials, 1))
    sizes = rng.lognormal(np.log(25), 0.3) * rng.lognormal(0, 0.3, (trials, 1)) * is_target[:, None]
    evoked = np.stack(np.broadcast_arrays(visual, visual, sizes * bump(latencies, 0.07)), 1)
    sources = np.concatenate([evoked, rng.lognormal(np.log(12), 0.2) * background(rng, trials)], 1)
    sensor_noise = rng.lognormal(0, 0.3, (len(CHANNELS), 1)) * rng.normal(size=(trials, len(CHANNELS), len(TIMES)))
    return rng.lognormal(0, 0.25) * (field @ sources + sensor_noise), is_target


def simulated_cohort(subjects: int, trials: int) -> jaxalign.Trials:
    X, is_target = map(np.concatenate, zip(*(person(number, trials) for number in range(subjects)), strict=True))
    y, subject = np.where(is_target, "Target", "NonTarget"), np.repeat(np.arange(1, subjects + 1), trials)
    return jaxalign.Trials(X, y, subject, sfreq=RATE, ch_names=CHANNELS, name="simulated oddball")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=SUBJECTS)
    parser.add_argument("--trials", type=int, default=TRIALS, help="of each subject")
    parser.add_argument("--epochs", type=int, help="default: the recipe's")
    arguments = parser.parse_args()
    cohort = simulated_cohort(arguments.subjects, arguments.trials)
    epochs = {"epochs": arguments.epochs} if arguments.epochs else {}
    recipe = jaxalign.run_study(cohort, recipe="erp", **epochs)
    baseline = jaxalign.run_study(cohort, model="xdawn-lr", align="none,euclidean", align_by="session")
    print("ROC AUC in per cent, on simulated people:")
    for title, scores in (("The recipe", recipe), ("xDAWN alone", baseline)):
        print(title)
        by_subject = 100 * scores.groupby(["pipeline", "subject"])["roc_auc"].mean()
        print(by_subject.groupby("pipeline").agg(["mean", "sem"]).round(1))
