"""Vector kernels for the CPU, written in Numba. Each has a twin in JAX, which is its definition."""

import functools
import importlib.util
import os


def turned_on() -> bool:
    """The user turns all CPU kernels off by `JAXALIGN_CPU_KERNELS=0`."""
    return os.environ.get("JAXALIGN_CPU_KERNELS") != "0"


def available() -> bool:
    """Whether the kernels are turned on, and can run here."""
    return turned_on() and _can_be_compiled()


@functools.cache
def _can_be_compiled() -> bool:
    """Numba may be missing, or refuse this NumPy. If it has left machine code, it need not be imported to tell."""
    if importlib.util.find_spec("numba") is None:
        return False
    try:
        from jaxalign.kernels import machine_code

        if not machine_code.has_stored_code():
            importlib.import_module("numba")
    except ImportError:
        return False
    return True
