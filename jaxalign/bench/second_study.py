"""Two equal studies in one process. It writes how long each took, and how often JAX traced and compiled for it."""

import collections
import functools
import json
import sys
from pathlib import Path
from typing import Any

import jax.monitoring

import jaxalign
from jaxalign.bench.measure import seconds_of

_TRACE = "/jax/core/compile/jaxpr_trace_duration"
_COMPILATION = "/jax/core/compile/backend_compile_duration"  # also for a program that is read from the cache


def main(data: str, subjects: str, epochs: str, out: str) -> None:
    events: collections.Counter[str] = collections.Counter()

    def count(event: str, duration_secs: float, **details: Any) -> None:
        events[event] += 1

    jax.monitoring.register_event_duration_secs_listener(count)
    study = functools.partial(
        jaxalign.run_study, data, recipe="junqueira", subjects=subjects, epochs=int(epochs), progress=False
    )
    found = []
    for name in ("earlier", "later"):
        events.clear()
        seconds = seconds_of(functools.partial(study, out=Path(out, name)))
        found.append({"seconds": seconds, "traces": events[_TRACE], "compilations": events[_COMPILATION]})
    Path(out, "studies.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
