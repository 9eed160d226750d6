"""The order of a study's work: one view of the signals after another, and under each all that needs it."""

from jaxalign.config.methods import TIMINGS, Alignment
from jaxalign.study import analyses, stages
from jaxalign.study.ledger import Ledger
from jaxalign.study.pipelines import Pipeline
from jaxalign.study.protocols import Fold
from jaxalign.study.views import Views, dispersion
from jaxalign.study.workshop import Workshop

Shops = dict[tuple[str, Alignment], Workshop]


def _under(reference: str, pairs: list[tuple[Pipeline, Workshop]], views: Views, ledger: Ledger) -> None:
    """Fine-tuning, prediction and the analyses, for the pipelines that have this reference."""
    for timing in TIMINGS:
        wanted = [(pipeline, shop) for pipeline, shop in pairs if pipeline.how.timing == timing]
        for pipeline, shop in wanted:
            if pipeline.fitted not in shop.trained:
                stages.fine_tune(shop, views.get(reference, timing != "offline"), ledger, pipeline.fitted)
        if wanted and timing == "online" and reference != "none":
            row = dispersion(views.get(reference, True), wanted[0][1].cohort)
            ledger.note("dispersion", [row], alignment=f"{reference}-online")
        for pipeline, shop in (pair for pair in wanted if pair[1].plan is None):
            view = views.get("none") if timing == "adaptive" else views.get(reference, timing == "online")
            stages.predict(shop, view, ledger, pipeline)
            if timing == "offline" and "latent" in (shop.study.analyse or ()):
                rows = analyses.latent(shop, view, pipeline, shop.trained[pipeline.fitted][0])
                ledger.note("latent", rows, **pipeline.columns)
    for pipeline, shop in (pair for pair in pairs if not pair[0].how.mcc):  # its weights have seen the whole session
        if pipeline.how.timing == "offline" and "imbalance" in (shop.study.analyse or ()) and shop.plan is None:
            rows = analyses.imbalance(shop, views.get("none"), pipeline, shop.trained[pipeline.fitted])
            ledger.note("imbalance", rows, **pipeline.columns)


def work(shops: Shops, pipelines: list[Pipeline], folds: list[Fold], views: Views, ledger: Ledger) -> None:
    cohort = next(iter(shops.values())).cohort
    for reference in dict.fromkeys(["none", *(how.reference for _, how in shops)]):
        ledger.note("dispersion", [dispersion(views.get(reference), cohort)], alignment=reference)
        for shop in (shop for shop in shops.values() if shop.how.reference == reference):
            stages.train(shop, views.get(reference), ledger, folds)
        own = [pipeline for pipeline in pipelines if pipeline.how.reference == reference and not pipeline.voters]
        _under(reference, [(one, shops[one.model, one.how.trained]) for one in own], views, ledger)
