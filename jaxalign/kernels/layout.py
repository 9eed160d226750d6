"""How the kernels cut their work to fit this processor's registers and caches."""

import functools
from collections.abc import Mapping
from typing import NamedTuple


class Tiles(NamedTuple):
    """The part of a result that stays in vector registers while it is summed.

    A tile takes three quarters of the registers at most, and the operands take the rest.
    """

    vector_bytes: int
    product_rows: int  # a tile of a matrix product has this many rows,
    product_vectors: int  # each of this many vectors
    dot_rows: int  # a tile of a covariance pairs this many channels with `DOT_COLUMNS` others


AVX2 = Tiles(vector_bytes=32, product_rows=4, product_vectors=3, dot_rows=3)  # 16 registers
AVX512 = Tiles(vector_bytes=64, product_rows=6, product_vectors=4, dot_rows=4)  # 32 registers
NEON = Tiles(vector_bytes=16, product_rows=4, product_vectors=4, dot_rows=4)  # 32 registers
SSE = Tiles(vector_bytes=16, product_rows=3, product_vectors=2, dot_rows=2)  # 16 registers, and no fused product

DOT_COLUMNS = 4

CHUNK = 576
"""A trial is worked on in chunks of this many samples. They stay in cache, and keep the sums in float32 short."""

PITCH = CHUNK + 16
"""The distance between the rows of a chunk. It is an odd number of cache lines, so the rows do not evict each other."""

SPARE_ROWS = 8
"""Every working matrix has this many more rows than it needs, since a tile may reach past the last one."""


def tiles_for(triple: str, features: Mapping[str, bool]) -> Tiles:
    if triple.startswith(("aarch64", "arm64")):
        return NEON
    if features.get("avx512f"):
        return AVX512
    return AVX2 if features.get("avx") else SSE


@functools.cache
def tiles() -> Tiles:
    """Those of this machine."""
    import llvmlite.binding as llvm

    return tiles_for(llvm.get_process_triple(), llvm.get_host_cpu_features())
