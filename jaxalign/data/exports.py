"""What exported trials remember beside their signals: that they are aligned, and which windows share a block."""

import json
from typing import Any

from jaxalign.errors import InputError

ALIGNED = "jaxalign_aligned"
"""The array of an `.npz` file that holds the alignment as JSON. In a FIF file, the description starts with it."""

BLOCK = "jaxalign_block"
"""The array of an `.npz` file, or the column of a FIF file's metadata, that holds `Trials.block`."""


def read_alignment(text: str) -> dict[str, Any]:
    """The entry `aligned` of `Trials.preprocessing`."""
    try:
        alignment = json.loads(text)
    except (ValueError, RecursionError):
        alignment = None
    if not isinstance(alignment, dict) or not {"align", "align_by"} <= alignment.keys():
        raise InputError("its record of the alignment was changed; export it again with jaxalign align.")
    return alignment


def alignment_note(alignment: dict[str, Any]) -> str:
    return (
        f"These trials are aligned already ({alignment['align']}, by {alignment['align_by']}), each with all trials "
        "of its group. No result on them is an unaligned, calibrated or trial-by-trial one."
    )
