"""Compiling a kernel once, and keeping its machine code for later processes.

Numba's own cache is a pickle, and reading it needs all of Numba, whose import takes longer than most alignments.
So a kernel is compiled as a C function, and stored as an object file that LLVM loads by itself.
"""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxalign.kernels import layout
from jaxalign.runtime.resources import cache_folder

Signature = tuple[str, ...]
"""For each argument, the name of its array's type, or `"size"` for an integer."""

_ENTRY = "kernel"
_DIGEST_BYTES = hashlib.sha256().digest_size


class Kernel(NamedTuple):
    """Machine code in memory."""

    address: int
    call: Callable[..., None]  # with addresses and integers; other Python threads run meanwhile
    owner: Any  # of the memory


_lock = threading.Lock()
_loaded: dict[tuple[str, Signature], Kernel] = {}


def _llvm() -> Any:
    """It is imported late, since a machine without Numba lacks it."""
    import llvmlite.binding

    return llvmlite.binding


def host_machine() -> Any:
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(llvm.get_host_cpu_name(), features, jit=True)


@functools.cache
def _build_name() -> str:
    """It changes with the kernels' source, the compiler and the processor, since machines can share a folder."""
    import llvmlite

    llvm = _llvm()
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    versions = llvmlite.__version__, np.__version__
    return hashlib.sha256(repr((sources, processor, layout.tiles(), versions)).encode()).hexdigest()[:16]


def folder() -> Path:
    return cache_folder() / "kernels" / _build_name()


def has_stored_code() -> bool:
    return os.path.isdir(folder())


def translated(name: str, signature: Signature) -> Any:
    """The kernel `"module.function"` of this package as an LLVM module, whose entry is called `kernel`."""
    import numba

    from jaxalign.kernels.primitives import OPTIONS

    module_name, function_name = name.split(".")
    function = getattr(importlib.import_module(f"{__package__}.{module_name}"), function_name)
    kinds = [numba.int64 if kind == "size" else numba.types.CPointer(getattr(numba, kind)) for kind in signature]
    compiled = numba.cfunc(numba.void(*kinds), **OPTIONS)(function)
    module = _llvm().parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = _ENTRY
    return module


def stands_alone(module: Any) -> bool:
    """Whether the code can run in a process that has not imported Numba."""
    return all(function.name.startswith("llvm.") for function in module.functions if function.is_declaration)


def _object_code(name: str, signature: Signature) -> bytes:
    """A missing or damaged file, or a folder that cannot be written, only costs the time to compile."""
    path = folder() / f"{name}-{hashlib.sha256(repr(signature).encode()).hexdigest()[:8]}.o"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == digest:
            return code

    module = translated(name, signature)
    code = host_machine().emit_object(module)
    if stands_alone(module):
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _load(name: str, signature: Signature) -> Kernel:
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(name, signature)))
    engine.finalize_object()
    address = engine.get_function_address(_ENTRY)
    kinds = [ctypes.c_int64 if kind == "size" else ctypes.c_void_p for kind in signature]
    return Kernel(address, ctypes.CFUNCTYPE(None, *kinds)(address), engine)


def kernel(name: str, signature: Signature) -> Kernel:
    """The kernel `"module.function"` of this package, compiled for these arguments."""
    if (name, signature) not in _loaded:
        with _lock:
            if (name, signature) not in _loaded:
                _loaded[name, signature] = _load(name, signature)
    return _loaded[name, signature]
