"""The header of an EDF or BDF file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from jaxalign.errors import InputError

# The fields that describe the signals, in their order, with the bytes that each has for one signal.
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples": 8,
}


@dataclass(frozen=True)
class EdfHeader:
    """The layout of an EDF or BDF file, whose data is a row of records with some samples of each signal."""

    size: int
    records: float
    record_seconds: float
    discontinuous: bool
    sample_bytes: int
    labels: list[str]
    samples: list[int]  # of each signal in a record
    units: list[str]
    physical_ranges: list[tuple[float, float]]
    digital_ranges: list[tuple[float, float]]

    @classmethod
    def of(cls, path: Path) -> Self:
        with open(path, "rb") as file:
            fixed = file.read(256)
            count = int(_number(fixed[252:256]))
            fields = {name: [file.read(width) for _ in range(count)] for name, width in _FIELDS.items()}

        def texts(name: str) -> list[str]:
            return [field.strip().decode("latin-1") for field in fields[name]]

        def ranges(kind: str) -> list[tuple[float, float]]:
            ends = zip(fields[f"{kind} minimum"], fields[f"{kind} maximum"], strict=True)
            return [(_number(low), _number(high)) for low, high in ends]

        return cls(
            size=256 * (count + 1),
            records=_number(fixed[236:244]),
            record_seconds=_number(fixed[244:252]),
            discontinuous=fixed[193:197] == b"DF+D",
            sample_bytes=3 if Path(path).suffix.lower() == ".bdf" else 2,
            labels=texts("label"),
            samples=[int(_number(field)) for field in fields["samples"]],
            units=texts("unit"),
            physical_ranges=ranges("physical"),
            digital_ranges=ranges("digital"),
        )


def _number(field: bytes) -> float:
    try:
        return float(field.split(b"\0")[0].replace(b",", b"."))
    except ValueError:
        raise InputError("its header is cut short, or is not that of EDF or BDF; copy it again or remove it.") from None
