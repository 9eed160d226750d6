"""A side process that compiles the vector kernels of the alignments in its arguments, while a first study starts."""

import gc
import os
import sys

import numpy as np

_TRIALS = (96, 32, 256)  # enough for the threads to share them


def main(*methods: str) -> None:
    from jaxalign.kernels import machine_code

    if machine_code.has_stored_code():
        return
    if hasattr(os, "nice"):
        os.nice(10)
    os.environ["JAX_PLATFORMS"] = "cpu"  # an accelerator belongs to the study
    gc.disable()  # compiling makes many objects, and this process is short
    import jaxalign

    x = np.random.default_rng(0).standard_normal(_TRIALS, np.float32)
    for method in methods:
        jaxalign.align(x, np.arange(len(x)) % 2, method)


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)
