"""The suite `live`: the time from a preprocessed trial to its probabilities, over a long session."""

import time
from collections.abc import Iterator

import numpy as np
import psutil

from jaxalign.bench import inputs
from jaxalign.bench.measure import Row
from jaxalign.data.trials import Trials
from jaxalign.decoding.fitting import train_decoder


def run(quick: bool) -> Iterator[list[Row]]:
    count, process = 40 if quick else 10_000, psutil.Process()
    for channels, times in [(4, 64)] if quick else [(22, 1001), (64, 481)]:
        x = inputs.signals(1, 64, channels, times)[0]
        trials = Trials(x, np.arange(len(x)) % 2, "simulated")
        decoder = train_decoder(trials, align="euclidean+adabn", epochs=1, progress=False)
        began, step = time.perf_counter(), decoder.stream()
        row = Row(
            "live", "EEGNet trial", f"{channels} x {times}", "jaxalign", warm_up_seconds=time.perf_counter() - began
        )
        seconds, memory = np.zeros(count), []
        for number in range(count):
            began = time.perf_counter()
            step(x[number % len(x)])
            seconds[number] = time.perf_counter() - began
            if (number + 1) % (count // 10) == 0:
                memory.append(process.memory_info().rss / 1e6)
        row.seconds = np.median(seconds.reshape(10, -1), 1).tolist()  # of each tenth of the session
        row.details = {"percentile_99_seconds": float(np.quantile(seconds, 0.99)), "megabytes": memory}
        row.note = (
            f"99th percentile of {count:,}: {1e3 * np.quantile(seconds, 0.99):.2f} ms; first and last tenth: "
            f"{1e3 * row.seconds[0]:.2f} and {1e3 * row.seconds[-1]:.2f} ms, {memory[0]:.0f} and {memory[-1]:.0f} MB"
        )
        yield [row]
