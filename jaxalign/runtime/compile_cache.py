"""Keeping compiled programs between runs."""

import contextlib
import hashlib
import os
import platform
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxalign.runtime.resources import cache_folder


def _processor() -> str:
    """Machines can share a home folder, and a program for one processor may crash another."""
    info = Path("/proc/cpuinfo")
    flags = re.search(r"^(flags|Features).*", info.read_text() if info.exists() else "", re.MULTILINE)
    return hashlib.sha256((flags[0] if flags else platform.platform()).encode()).hexdigest()[:12]


@contextlib.contextmanager
def compile_cache() -> Iterator[None]:
    """Turn on JAX's persistent cache for a while, unless the user has set one up or ours cannot be written."""
    folder = cache_folder() / "programs" / _processor()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if jax.config.values["jax_compilation_cache_dir"] or not os.access(folder, os.W_OK):
        yield
        return
    wanted = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.05}
    before = {name: getattr(jax.config, name) for name in wanted}

    def switch(values: dict[str, object]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    switch(wanted)
    try:
        with warnings.catch_warnings():  # a full disk or a damaged entry only costs the time to compile
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        switch(before)
