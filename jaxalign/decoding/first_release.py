"""The timing of older decoders that were trained on MOABB's datasets.

Release 0.1.0 stored the window without its origin. The next took every SSVEP dataset's event for the flicker.
"""

from typing import Any

from jaxalign.data import timing

# `dataset.interval[0]` in MOABB 1.7, wherever it is not 0. A table spares opening a decoder the import of MOABB.
IMAGERY_TASK_STARTS = {
    "BNCI2014_001": 2.0,
    "BNCI2014_002": 3.0,
    "BNCI2014_004": 3.0,
    "BNCI2019_001": 2.0,
    "BNCI2020_001": -2.0,
    "Nieto2022": 1.0,
    "Weibo2014": 3.0,
    "Yang2025": 1.5,
}
EVOKED_TASK_STARTS = {
    "BCIComp2020WalkingERP": -0.19,
    "BNCI2016_002": -0.5,
    "Dong2023": 0.5,
    "ErpCore2021_ERN": -0.8,
    "ErpCore2021_LRP": -0.6,
    "ErpCore2021_MMN": -0.2,
    "ErpCore2021_N170": -0.2,
    "ErpCore2021_N2pc": -0.2,
    "ErpCore2021_N400": -0.2,
    "ErpCore2021_P3": -0.2,
    "Han2024Fatigue": 0.14,
    "Huebner2017": -0.2,
    "Huebner2018": -0.2,
    "Kalunga2016": 2.0,
    "Kojima2024A": -0.5,
    "Kojima2024B": -0.5,
    "Lenaig2026": 1.0,
    "MAMEM1": 1.0,
    "MAMEM2": 1.0,
    "MAMEM3": 1.0,
    "Nakanishi2015": 0.15,
    "RomaniBF2025ERP": -0.1,
    "Sosulski2019": -0.2,
    "Wang2016": 0.5,
}


def _record(dataset: str) -> dict[str, float]:
    if dataset in IMAGERY_TASK_STARTS:
        return timing.moabb_record(dataset, "imagery", IMAGERY_TASK_STARTS[dataset])
    return timing.moabb_record(dataset, "evoked", EVOKED_TASK_STARTS.get(dataset, 0.0))


def _datasets(header: dict[str, Any]) -> list[str]:
    """None if the decoder was trained on ready trials or on recordings, whatever the name of their folder."""
    intake = header["intake"]
    if not (intake["continuous"] and intake["steps"].get("window")) or intake["events"] or intake.get("task"):
        return []
    return str(header.get("origin", {}).get("data", {}).get("name", "")).split(" + ")


def _doubt(header: dict[str, Any]) -> str:
    return (
        f"The decoder was trained on {' + '.join(_datasets(header))}, whose windows start at different times after "
        f"the event; check that {header['intake']['steps']['window']} s is right for this data."
    )


def late_timing(header: dict[str, Any]) -> tuple[dict[str, float], list[str]]:
    """The origin of a window that was stored as counted from MOABB's event, and notes of any doubt."""
    delays = {timing.STIMULUS_DELAYS.get(dataset, 0.0) for dataset in _datasets(header)}
    if not any(delays):
        return {}, []
    if len(delays) == 1:
        return {timing.WINDOW_ORIGIN: -delays.pop()}, []
    # The earliest of the pooled windows was stored, and each had the same length.
    stored = min(EVOKED_TASK_STARTS.get(dataset, 0.0) for dataset in _datasets(header))
    origins = {_record(dataset).get(timing.WINDOW_ORIGIN, 0.0) for dataset in _datasets(header)}
    if len(origins) > 1:
        return {}, [_doubt(header)]
    return {timing.WINDOW_ORIGIN: origins.pop() - stored}, []


def missing_timing(header: dict[str, Any]) -> tuple[dict[str, float], list[str]]:
    """The entries of `Trials.preprocessing` that the training data would have today, and notes of any doubt."""
    records = [_record(dataset) for dataset in _datasets(header)]
    if not records:
        return {}, []
    first, *others = records
    if len({record.get(timing.WINDOW_ORIGIN) for record in records}) > 1:
        return {}, [_doubt(header)]
    return first if all(other == first for other in others) else {}, []
