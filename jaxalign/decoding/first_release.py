"""The timing of decoders from release 0.1.0, which stored the window of a MOABB dataset without its origin."""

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
        return timing.moabb_record("imagery", IMAGERY_TASK_STARTS[dataset])
    return timing.moabb_record("evoked", EVOKED_TASK_STARTS.get(dataset, 0.0))


def missing_timing(header: dict[str, Any]) -> tuple[dict[str, float], list[str]]:
    """The entries of `Trials.preprocessing` that the training data would have today, and notes of any doubt."""
    intake, name = header["intake"], header.get("origin", {}).get("data", {}).get("name", "")
    if not (intake["continuous"] and intake["steps"].get("window")) or intake["events"] or intake.get("task"):
        return {}, []  # It was trained on ready trials or on recordings, whatever the name of their folder.
    first, *others = records = [_record(dataset) for dataset in name.split(" + ")]
    if len({record.get(timing.WINDOW_ORIGIN) for record in records}) > 1:
        return {}, [
            f"The decoder was trained on {name}, whose windows start at different times after the event; check that "
            f"{intake['steps']['window']} s is right for this data."
        ]
    return first if all(other == first for other in others) else {}, []
