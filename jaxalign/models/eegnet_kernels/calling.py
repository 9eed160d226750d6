"""Compiling a kernel for its shapes, and calling it from a JAX program through XLA's foreign function interface.

The program holds only the kernel's name, so JAX's persistent cache keeps it, and no Python runs during a call.
"""

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import llvmlite.binding as llvm
import numpy as np
from jax import Array
from llvmlite import ir

from jaxalign.kernels.machine_code import host_machine
from jaxalign.models.eegnet_kernels import wait_before_compiling
from jaxalign.models.eegnet_kernels.code import INTEGER, NUMBER, Code, Memory

Shape = tuple[int, ...]

# The version of xla/ffi/api/c_api.h that these offsets in bytes are from. XLA refuses a version that it cannot serve.
_VERSION = (0, 3)
_FRAME_EXTENSION = 8
_FRAME_ARGUMENTS = 72
_FRAME_RESULTS = 112
_BUFFER_DATA = 24
_EXTENSION_TYPE = 8
_EXTENSION_METADATA = 24
_METADATA_VERSION = 24
_METADATA_TRAITS = 32
_ASKS_FOR_METADATA = 1

_BYTE_POINTER = ir.IntType(8).as_pointer()
_WORD = ir.IntType(32)

_lock = threading.Lock()
_compiler = ThreadPoolExecutor(1)
_registered: dict[str, Future[None]] = {}
_engines: list[Any] = []  # they own the machine code


def _field(builder: Any, structure: Any, offset: int, kind: Any = _BYTE_POINTER) -> Any:
    return builder.bitcast(builder.gep(structure, [INTEGER(offset)]), kind.as_pointer())


def _answer_registration(builder: Any, frame: Any) -> None:
    """XLA calls a new handler once without arrays, to ask for its version."""
    extension = builder.load(_field(builder, frame, _FRAME_EXTENSION))
    with builder.if_then(builder.icmp_unsigned("!=", extension, _BYTE_POINTER(None))):
        question = builder.load(_field(builder, extension, _EXTENSION_TYPE, _WORD))
        with builder.if_then(builder.icmp_unsigned("==", question, _WORD(_ASKS_FOR_METADATA))):
            metadata = builder.load(_field(builder, extension, _EXTENSION_METADATA))
            for place, number in enumerate(_VERSION):
                builder.store(_WORD(number), _field(builder, metadata, _METADATA_VERSION + 4 * place, _WORD))
            builder.store(_WORD(0), _field(builder, metadata, _METADATA_TRAITS, _WORD))
            builder.ret(_BYTE_POINTER(None))


def _arrays(builder: Any, frame: Any, offset: int, count: int) -> list[Memory]:
    listed = builder.load(_field(builder, frame, offset))
    buffers = [builder.load(_field(builder, listed, 8 * place)) for place in range(count)]
    return [Memory(builder, builder.load(_field(builder, one, _BUFFER_DATA, NUMBER.as_pointer()))) for one in buffers]


def _handler(write: Callable[..., None], arguments: int, results: int) -> Any:
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    function = ir.Function(module, ir.FunctionType(_BYTE_POINTER, [_BYTE_POINTER]), "handler")
    builder, (frame,) = ir.IRBuilder(function.append_basic_block()), function.args
    _answer_registration(builder, frame)
    arrays = _arrays(builder, frame, _FRAME_ARGUMENTS, arguments) + _arrays(builder, frame, _FRAME_RESULTS, results)
    write(Code(builder), *arrays)
    builder.ret(_BYTE_POINTER(None))  # no error
    return module


def _register(name: str, handler: Any) -> None:
    machine = host_machine()
    module = llvm.parse_assembly(str(handler))
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    function = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address("handler"))
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(function), platform="cpu")
    _engines.append(engine)


@functools.cache
def xla_accepts_kernels() -> bool:
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        return False
    jax.local_devices(backend="cpu")  # until the backend has started, JAX puts registrations off
    try:
        _compiler.submit(_register, "jaxalign_nothing", _handler(lambda code: None, 0, 0)).result()
    except (OSError, RuntimeError):
        return False
    return True


def call(kernel: Callable[..., None], sizes: Any, arguments: Sequence[Array], results: Sequence[Shape]) -> list[Array]:
    """The results of a kernel on float32 arrays. Its working memory is among them.

    `kernel` writes the code, from a `Code`, the `sizes`, and a `Memory` for each argument and each result.
    """
    assert all(argument.dtype == np.float32 for argument in arguments)
    name = f"jaxalign_{kernel.__name__.lstrip('_')}_{hashlib.sha256(repr(sizes).encode()).hexdigest()[:16]}"

    def write(code: Code, *arrays: Memory) -> None:
        kernel(code, sizes, *arrays)

    with _lock:
        if name not in _registered:
            _registered[name] = _compiler.submit(_register, name, _handler(write, len(arguments), len(results)))
    wait_before_compiling(_registered[name])
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in results]
    return list(jax.ffi.ffi_call(name, shapes, vmap_method="sequential")(*arguments))
