"""The integers by which a caller shares a kernel with helpers. `sharing.py` holds the code that reads them."""

import struct
from collections.abc import Sequence

import numpy as np

MOST_ARGUMENTS = 20

# These last from job to job.
JOBS = 0  # how many there have been
OPEN_JOB = 1  # its number, or 0
PRESENT = 2  # helpers that may be working on it
# These are written for each job. They start a cache line, away from those that waiting threads keep reading.
CLAIMED = 16
CLAIMED_FROM_FRONT = 17
CLAIMED_FROM_BACK = 18
KERNEL = 19
CALLER_MEMORY = 20  # two addresses: working memory in the type of the products, and in float64
HELPER_MEMORY = 22  # those of the first helper
HELPER_STRIDES = 24  # the bytes from there to those of the next helper
ARGUMENTS = 26


class Board:
    """The integers, and their address."""

    def __init__(self) -> None:
        self.entries = np.zeros(ARGUMENTS + MOST_ARGUMENTS, np.int64)
        self.address = self.entries.ctypes.data

    def write(self, kernel: int, memory: Sequence[int], arguments: Sequence[int]) -> None:
        """A new job. `memory` holds the six entries from `CALLER_MEMORY` on."""
        values = (0, 0, 0, kernel, *memory, *arguments)
        struct.pack_into(f"{len(values)}q", self.entries.data, CLAIMED * self.entries.itemsize, *values)
