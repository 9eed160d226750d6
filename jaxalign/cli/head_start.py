"""Shortening the start of a study. Its imports keep one core busy for seconds, so the others fill the caches."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from jaxalign import kernels
from jaxalign.config.front_door import outline_of, read_keywords
from jaxalign.data.moabb_cohort import reading_ahead
from jaxalign.data.sources import is_moabb_name
from jaxalign.runtime.side_process import side_process


def _import_without_collecting(*modules: str) -> None:
    """The collector would pass over all objects of the modules again and again, and find no garbage among them."""
    gc.disable()
    try:
        for module in modules:
            importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def head_start(data: Any, settings: Mapping[str, Any]) -> Iterator[None]:
    """Around a study that is the first work of its process."""
    if "jax" in sys.modules:
        yield
        return
    study = outline_of(read_keywords(settings)[0])
    sources = data if isinstance(data, list) else [data]
    alignments = [pipeline.alignment for pipeline in study.pipelines]
    methods = {one.method.source for one in alignments if one.aligns_input and not one.method.is_own}
    with contextlib.ExitStack() as stack:
        has_a_start = any(pipeline.starting.start for pipeline in study.pipelines)  # which changes the selection
        if len(sources) == 1 and is_moabb_name(sources[0]) and not has_a_start:
            stack.enter_context(reading_ahead(sources[0], study.selection))
        if methods and kernels.turned_on():
            stack.enter_context(side_process("jaxalign.pipeline.compile_ahead", *sorted(methods)))
        _import_without_collecting("jaxalign.study.run", "jaxalign.report.sections")
        yield
