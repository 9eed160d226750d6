"""The methods paragraph of a paper, from what a study really did."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxalign.config.options import shown
from jaxalign.config.settings import METRICS, Study
from jaxalign.data.trials import preprocessing_rounds
from jaxalign.report import method_names
from jaxalign.report.citations import Bibliography
from jaxalign.report.run import Run

_MOST_CHANNELS_NAMED = 8
_SAID_IN_WORDS = (
    *("epochs", "patience", "batch_size", "batches", "batch_subjects", "batch_trials", "optimiser", "learning_rate"),
    *("weight_decay", "schedule", "validation", "seeds", "search_rate", "search_decay", "search_folds", "align_by"),
    *("protocol", "folds", "targets", "training_subjects", "calibration", "calibration_sessions", "combine"),
    *("model", "align", "finetune", "recipe", "subjects", "events", "classes", "channels", "band", "filter_order"),
    *("notch", "causal", "average_reference", "window", "rate", "baseline", "reject", "paradigm"),
    *("skip_artefacts", "class_weights", "combine_only", "vote"),
)
_WITHOUT_EFFECT_ON_SCORES = ("analyse", "context", "mc_dropout")
_TESTS = {"permutation": "permutation tests", "wilcoxon": "Wilcoxon signed-rank tests"}


class Scoring(NamedTuple):
    """What a report made of the scores: its metric, the kinds of test that it ran, and the supplied pipelines."""

    metric: str
    tests: Sequence[str] = ()
    supplied: Sequence[str] = ()
    pooled: bool = False


def _joined(phrases: Iterable[str], word: str = "and") -> str:
    *others, last = list(dict.fromkeys(phrases)) or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def _span(edges: Iterable[float]) -> str:
    return " to ".join(f"{edge:.4g}" for edge in edges)


def _preprocessing(applied: dict[str, Any]) -> Iterator[str]:
    """The steps in their order, each as a phrase that follows "were"."""
    if band := applied.get("band"):
        kind = (
            f"band-pass filtered from {_span(band)} Hz" if len(band) == 2 else f"high-pass filtered at {band[0]:g} Hz"
        )
        direction = "forwards only" if applied.get("causal") else "forwards and backwards"
        yield f"{kind} (Butterworth of order {applied.get('filter_order', 4)}, {direction})"
    if applied.get("notch"):
        yield f"notch filtered at {applied['notch']:g} Hz"
    if applied.get("window"):
        yield f"cut to a window from {_span(applied['window'])} s"
    if applied.get("average_reference"):
        yield "referenced to the average of the channels"
    if applied.get("baseline"):
        yield f"corrected by their mean from {_span(applied['baseline'])} s"
    if "aligned" in applied:
        yield f"aligned beforehand ({applied['aligned']['align']})"


def _rejection(data: dict[str, Any]) -> str:
    phrases = []
    rounds = preprocessing_rounds(data.get("preprocessing", {}))
    for applied in (applied for applied in rounds if applied.get("reject")):
        unit = "microvolts" if "continuous" in applied else "of the data's units"  # arrays come without one
        count = sum(applied.get("rejected", {}).values())
        phrases.append(f"{applied['reject']:g} {unit} ({count} of them)")
    return _joined(phrases)


def _channels(data: dict[str, Any]) -> str:
    names = [name.rstrip(".") for name in data.get("ch_names") or ()]
    return f"{data['shape'][1]} channels" + (f" ({', '.join(names)})" if 0 < len(names) <= _MOST_CHANNELS_NAMED else "")


def _class_sizes(data: dict[str, Any]) -> str:
    return _joined(
        f"{count} of class {name}" for name, count in zip(data["classes"], data["scored_per_class"], strict=True)
    )


def _learning_rate(run: Run) -> str:
    if rates := run.settings["search_rate"]:
        return f"one of {shown(rates)}, chosen on {run.settings['search_folds']} inner folds of the training trials"
    by_model = {
        record["model"]: record["learning_rate"] for record in run.records.values() if record.get("learning_rate")
    }
    if len(set(by_model.values())) > 1:
        return _joined(f"{rate:g} for {model}" for model, rate in by_model.items())
    rate = run.settings["learning_rate"] or next(iter(by_model.values()), None)
    return f"{rate:g}" if rate else "each network's default"


def _optimiser(run: Run) -> str:
    settings = run.settings
    if settings["optimiser"] not in ("adam", "adamw"):
        name = run.config["own_code"].get(settings["optimiser"], settings["optimiser"])
        return "our own optimiser" if name == "own" else f"our own optimiser ({name})"
    decay = f"one of {shown(settings['search_decay'])}" if settings["search_decay"] else f"{settings['weight_decay']:g}"
    rate = "" if settings["schedule"] in run.config["own_code"] else f"learning rate {_learning_rate(run)}; "
    name = {"adam": "Adam", "adamw": "AdamW"}[settings["optimiser"]]
    return f"{name} ({rate}{settings['schedule']} schedule; weight decay {decay})"


def _batches(run: Run) -> Iterator[str]:
    settings = run.settings
    for record in (record for record in run.records.values() if "epochs" not in record["ignores"]):
        by_session = {"latent", "cholesky"} & set(record.get("methods", ())) or "batch_size" in record["ignores"]
        if settings["batches"] == "mixed" and not by_session:
            yield f"{settings['batch_size']} trials"
        else:
            kind = "class-balanced sets" if settings["batches"] == "balanced" else "sets"
            yield f"{settings['batch_subjects']} {kind} of {settings['batch_trials']} trials from one session each"


class _Paragraph:
    """The sentences of one study. Where the variants of a sweep differ, a phrase names each of their values."""

    def __init__(self, runs: list[Run], bibliography: Bibliography) -> None:
        self._runs, self._bibliography = runs, bibliography
        # A calibrated pipeline has a record of the offline one whose weights it uses, even if that is not scored.
        self._records = [run.records[name] for run in runs for name in run.stored_table("scores")["pipeline"].unique()]
        self._methods = list(dict.fromkeys(word for record in self._records for word in record.get("methods", ())))

    def _either(self, phrase: Callable[[Run], object]) -> str:
        return _joined((str(found) for run in self._runs if (found := phrase(run))), "or")

    def _setting(self, name: str) -> str:
        return self._either(lambda run: run.settings[name] and shown(run.settings[name]))

    def _fact(self, phrase: Callable[[dict[str, Any]], object]) -> str:
        return self._either(lambda run: phrase(run.config["data"]))

    def _where(self, variants: int) -> str:
        """What follows a phrase that holds for so many variants. It is empty if they are all."""
        return " (in a part of the sweep)" if variants < len(self._runs) else ""

    def _is_used(self, setting: str) -> bool:
        return any(setting not in record["ignores"] for record in self._records)

    def _named(self, table: method_names.Named) -> list[str]:
        return [table[word][0] + self._bibliography.cite(*table[word][1:]) for word in self._methods if word in table]

    def data(self) -> Iterator[str]:
        first = self._runs[0].config["data"]
        public = first.get("public", [])
        source = "simulated EEG" if first["name"] == "simulated" else f"the dataset {first['name']}"
        source += "".join(map(self._bibliography.cite_dataset, public))
        if set(public) - {"SleepEDF"}:
            source += f", loaded through MOABB{self._bibliography.cite('jayaram2018')}"
        rate = self._fact(lambda data: data.get("sfreq") and f"{data['sfreq']:g} Hz")
        yield (
            f"We analysed {self._fact(lambda data: data['shape'][0])} trials of "
            f"{self._fact(lambda data: len(data['subjects']))} subjects from {source}, with "
            f"{self._fact(_channels)}{f' at {rate}' if rate else ''}."
        )
        yield f"Each trial had {self._fact(lambda data: data['shape'][2])} samples."
        if blocks := self._fact(lambda data: data.get("blocks")):
            yield f"These trials were windows of {blocks} longer blocks, and no split divided a block."
        yield f"The classes were {self._fact(lambda data: _joined(data['classes']))}."
        rounds = [preprocessing_rounds(run.config["data"].get("preprocessing", {})) for run in self._runs]
        described = [self._steps(applied) for applied in itertools.zip_longest(*rounds, fillvalue={})]
        for place, steps in enumerate(filter(None, described)):
            yield f"The signals were {'then ' if place else ''}{steps}."
        if rate := self._either(lambda run: run.settings["rate"] and f"{run.settings['rate']:g} Hz"):
            yield f"The rate of {rate} was reached by resampling after the filters, wherever the recorded one differed."
        if limit := self._fact(_rejection):
            where = self._where(sum(bool(_rejection(run.config["data"])) for run in self._runs))
            yield f"We rejected the trials in which a channel's peak-to-peak amplitude exceeded {limit}{where}."

    def _steps(self, applied: Iterable[dict[str, Any]]) -> str:
        """One round of preprocessing, from its record in each variant."""
        forms: dict[str, list[str]] = {}
        for step in (step for record in applied for step in _preprocessing(record)):
            forms.setdefault(step.partition(" ")[0], []).append(step)
        return _joined(_joined(found, "or") + self._where(len(found)) for found in forms.values())

    def pipelines(self) -> Iterator[str]:
        own = [f"our own {record['model']}" for record in self._records if record.get("own_model")]
        yield f"As models, we used {_joined([*self._named(method_names.MODELS), *own])}."
        alignments = self._named(method_names.ALIGNMENTS)
        alignments += [
            f"our own alignment {record['alignment']}" for record in self._records if record.get("own_alignment")
        ]
        if alignments:
            unaligned = any(record.get("aligned") is False for record in self._records)
            yield f"We evaluated {_joined(alignments)}{', beside no alignment' if unaligned else ''}."
            offline = any(record.get("aligned") and record["timing"] == "offline" for record in self._records)
            if offline:
                yield "Offline alignment used the target's unlabelled trials, the scored ones among them."
            if any("align_by" not in record["ignores"] and record.get("aligned") for record in self._records):
                trials = "The trials" if offline else "The training trials"
                yield f"{trials} were aligned by {self._either(_group)}."
        if any(_standardises_features(record) for record in self._records):
            yield "In classical models, which have no normalisation layers, the features were standardised instead."
        if adapting := _joined(record["model"] for record in self._records if record.get("adapts_itself")):
            yield f"By itself, {adapting} adapted to the target's unlabelled trials, the scored ones among them."
        if artefacts := self._fact(lambda data: data.get("artefacts")):
            yield f"Trials with gross artefacts ({artefacts} of them) were scored, but neither trained nor aligned by."
        if self._is_used("class_weights") and (weighted := sum(map(_weighs_classes, self._runs))):
            yield f"In training, the classes were weighted by the inverse of their sizes{self._where(weighted)}."
        if mirrored := sum(run.config["data"].get("mirrored", False) for run in self._runs):
            yield (
                "Models were also trained on mirror images of the trials, with the left and right channels and "
                f"classes swapped{self._where(mirrored)}."
            )
        yield from (f"{sentence}." for sentence in self._named(method_names.USES_OF_THE_TARGET))
        if self._setting("combine"):
            only = self._either(lambda run: _joined(run.settings["combine_only"] or ()))
            members = f"the models and seeds under {only}" if only else "all the other pipelines and seeds"
            yield f"The combined pipeline averaged the probabilities of {members}."
            if by_pipeline := sum(run.settings["vote"] == "pipelines" for run in self._runs):
                yield f"In that average, each pipeline counted alike, whatever its seeds{self._where(by_pipeline)}."

    def protocol(self) -> Iterator[str]:
        for name in dict.fromkeys(run.settings["protocol"] for run in self._runs):
            yield method_names.described_protocol(name)
        if folds := self._either(lambda run: run.settings["protocol"] == "k-fold" and (run.settings["folds"] or 5)):
            yield f"There were {folds} groups of subjects."
        if parts := self._either(
            lambda run: run.settings["protocol"] == "within-subject" and (run.settings["folds"] or 5)
        ):
            yield f"Under within-subject, a subject had at most {parts} parts, whose predictions were pooled."
        if targets := self._either(lambda run: _joined(run.settings["targets"] or ())):
            yield f"Testing was limited to {'subjects' if ' and ' in targets else 'subject'} {targets}."
        if self._setting("training_subjects"):
            counts = self._either(lambda run: run.settings["training_subjects"] or "all")
            yield f"Folds were trained on {counts} of their training subjects, drawn at random as nested subsets."
        if trials := self._fact(lambda data: data.get("calibration_trials")):
            yield f"The first {trials} trials of each session were kept for calibration, and were never scored."
        if any(run.swept.keys() & {"calibration", "calibration_sessions"} for run in self._runs):
            yield "All pipelines were scored on the trials that followed the largest calibration."
        if sessions := self._setting("calibration_sessions"):
            yield f"The first {sessions} sessions of each subject were kept for calibration, and were never scored."
        yield f"The trials for testing were {self._fact(_class_sizes)}."

    def training(self) -> Iterator[str]:
        if not self._is_used("epochs"):
            return
        batches = _joined((phrase for run in self._runs for phrase in _batches(run)), "or")
        patience = self._either(_patience)
        epochs = f"{'at most ' if patience else ''}{self._setting('epochs')} epochs"
        yield f"Networks were trained by {self._either(_optimiser)} for {epochs}, in batches of {batches}."
        if share := self._either(lambda run: run.settings["validation"] and f"{run.settings['validation']:.0%}"):
            yield f"Of the training trials, {share} were kept for validation."
        if patience:
            yield f"Training stopped after {patience} epochs without a lower validation loss."
        seeds = self._setting("seeds")
        yield f"Each fold was trained with {'one seed' if seeds == '1' else f'{seeds} seeds'}."

    def other_settings(self) -> Iterator[str]:
        defaults, swept = Study().as_json(), dict[str, list[str]]()
        for run in self._runs:
            for name, label in (item for item in run.swept.items() if item[0] != "protocol"):
                swept.setdefault(name, []).append(f"({label.replace(',', ', ')})" if "," in label else label)
        for name, labels in swept.items():
            yield f"The setting {name} took the values {_joined(labels)}."
        # Older study folders do not say whether the trials were mirrored, so there the setting stands for it.
        said = ["mirror"] if all("mirrored" in run.config["data"] for run in self._runs) else []
        changed = [
            f"{name} = {self._either(lambda run, name=name: shown(run.settings[name]))}"  # type: ignore[misc]
            for name, default in defaults.items()
            if name not in (*_SAID_IN_WORDS, *said, *_WITHOUT_EFFECT_ON_SCORES, *swept)
            and self._is_used(name)
            and any(run.settings[name] != default for run in self._runs)
        ]
        version = self._either(lambda run: run.config.get("versions", {}).get("jaxalign"))
        but = f", except for {'; '.join(changed)}" if changed else ""
        yield f"All else was at the defaults of jaxalign {version}{self._bibliography.cite('jaxalign')}{but}."


def _standardises_features(record: dict[str, Any]) -> bool:
    return "epochs" in record["ignores"] and bool({"latent", "adabn"} & set(record.get("methods", ())))


def _weighs_classes(run: Run) -> bool:
    return bool(run.config["data"].get("class_weights", run.settings["class_weights"]))


def _group(run: Run) -> str:
    by = run.settings["align_by"]
    if not isinstance(by, int):
        return by
    spare = "were dropped" if run.settings["drop_spare"] else "joined the last group"
    return f"groups of {by} successive trials of a session (those that filled no group {spare})"


def _patience(run: Run) -> int | None:
    """None if training could not stop early."""
    settings = run.settings
    return settings["patience"] if settings["validation"] and settings["patience"] < settings["epochs"] else None


def _statistics(scoring: Scoring, bibliography: Bibliography) -> Iterator[str]:
    yield f"The score was {METRICS[scoring.metric]}, averaged over seeds and sessions for each subject."
    if scoring.pooled:
        yield (
            "Where a subject lacked a class, the predictions of all subjects were pooled before scoring, and intervals "
            "and tests used jackknife pseudo-values of the subjects."
        )
    if tests := _joined((_TESTS[test] for test in scoring.tests if test in _TESTS), "or"):
        yield (
            f"Pipelines were compared over subjects by paired one-tailed {tests}, in both directions and with Holm's "
            f"correction{bibliography.cite('holm1979')}."
        )
    if "stouffer" in scoring.tests:
        yield "The tests of the datasets were combined by Stouffer's method."
    if scoring.supplied:
        yield f"The scores of {_joined(scoring.supplied)} were obtained elsewhere, and entered the same comparisons."


def methods_paragraph(runs: list[Run], scoring: Scoring, bibliography: Bibliography) -> str:
    """Of one study, or of the variants of one sweep. The bibliography turns it into plain text or LaTeX."""
    paragraph = _Paragraph(runs, bibliography)
    sentences = [*paragraph.data(), *paragraph.pipelines(), *paragraph.protocol(), *paragraph.training()]
    return " ".join([*sentences, *_statistics(scoring, bibliography), *paragraph.other_settings()])
