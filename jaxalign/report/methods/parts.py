"""One part of a pipeline in words: its name, the user's description, its citations and its arguments."""

import re

from jaxalign.report import method_names
from jaxalign.report.citations import Bibliography
from jaxalign.report.methods.study import Case, DescribedPipeline
from jaxalign.report.run import fixed_arguments
from jaxalign.report.wording import joined, value_text


def without_arguments(name: str) -> str:
    """`eegnet` for `eegnet(f1=4)`. The record has the arguments, and knows which of them were searched."""
    return re.sub(r"(?<=\w)\(.*\)$", "", name)


def arguments(pipeline: DescribedPipeline, part: str, all_of_them: bool = False) -> list[str]:
    """Phrases such as `f1 = 4`, for those that were given in any variant, or for all."""
    values: dict[str, list[str]] = {}
    for case in pipeline.cases:
        for path, value in fixed_arguments(case.record).items():
            values.setdefault(path, []).append(value_text(value))
    given = {path for case in pipeline.cases for path in case.record["changed"]}
    return [
        f"{path.removeprefix(f'{part}.')} = {joined(values[path], 'or')}"
        for path in values
        if path.startswith(f"{part}.") and (all_of_them or path in given)
    ]


def with_arguments(phrases: list[str]) -> str:
    return f" with {joined(phrases)}" if phrases else ""


def description(described: dict[str, str | None]) -> str:
    """In brackets, after a space."""
    words = " ".join((described.get("description") or "").split())
    return words and f" ({words.removesuffix('.')})"


def users_words(pipeline: DescribedPipeline, part: str, bibliography: Bibliography) -> str:
    """The description and the citation that the user gave the part, with a space before each."""
    described = pipeline.record["described"].get(part, {})
    words = description(described)
    if described.get("citation"):
        words += bibliography.cite_users(described["citation"])
    return words


def _leaf(name: str) -> str:
    """`C` for `logisticregression__C`, as the step of a scikit-learn pipeline prints it."""
    return re.split(r"\.|__", name)[-1]


def _text_of(case: Case, part: str, name: str) -> str:
    """Where the record lacks it, the folder has one text for each name, which may be that of a namesake."""
    if "printed" in case.record:
        return case.record["printed"].get(part, "")
    column = "model" if part == "model" else "alignment"
    namesakes = [record for record in case.run.config["pipelines"].values() if record[column] == name]
    if any(record["arguments"].get(part) != case.record["arguments"].get(part) for record in namesakes):
        return ""
    return case.run.config["own_code"].get(name, "")


def _printed(case: Case, part: str, name: str) -> str:
    """The user's object as it prints. Empty if that says no more than its name."""
    code = _text_of(case, part, name)
    code = code.replace("( # attributes ", "(").replace(" )", ")")  # as Flax prints a module
    for path in case.record["search"]:
        if path.startswith(f"{part}."):
            code = re.sub(rf"\b({re.escape(_leaf(path))})=(\([^()]*\)|\[[^][]*\]|[^,()]+)", r"\1=searched", code)
    return code if "(" in code and code != f"{without_arguments(name)}()" else ""


def own_method(pipeline: DescribedPipeline, part: str, noun: str, name: str, bibliography: Bibliography) -> str:
    """A method that is cited may be somebody else's, and a part of training is often one of optax.

    A scikit-learn estimator has too many arguments to list, and an older folder lacks them. Both stand as they print.
    """
    is_cited = pipeline.record["described"].get(part, {}).get("citation")
    is_ours = part in ("model", "align") and not is_cited
    phrase = f"{'our own' if is_ours else 'the'} {noun} {without_arguments(name)}"
    phrase += users_words(pipeline, part, bibliography)
    is_estimator = part == "model" and not pipeline.is_network
    if is_estimator or pipeline.cases[0].run.config["format"] == 1:
        code = pipeline.either(lambda case: _printed(case, part, name))
        if code:
            return f"{phrase}, which was {code}"
    return phrase + with_arguments(arguments(pipeline, part, all_of_them=True))


def named(word: str, table: method_names.Named, bibliography: Bibliography) -> str:
    phrase, *keys = table[word]
    return phrase + bibliography.cite(*keys)


def _built_in(pipeline: DescribedPipeline, part: str, word: str, name: str, bibliography: Bibliography) -> str:
    phrase = named(word, method_names.MODELS if part == "model" else method_names.ALIGNMENTS, bibliography)
    phrase += users_words(pipeline, part, bibliography)
    if without_arguments(name) != word:
        phrase += f" under the name {without_arguments(name)}"
    return phrase + with_arguments(arguments(pipeline, part))


def model(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    record = pipeline.record
    if record["own_model"]:
        return own_method(pipeline, "model", "model", record["model"], bibliography)
    word = next(word for word in record["methods"] if word in method_names.MODELS)
    return _built_in(pipeline, "model", word, record["model"], bibliography)


def alignment(pipeline: DescribedPipeline, bibliography: Bibliography) -> str:
    """All that aligns in one pipeline, as one method. Empty if it is unaligned."""
    record = pipeline.record
    words = [word for word in record["methods"] if word in method_names.ALIGNMENTS]
    phrases = []
    if record["own_alignment"]:
        phrases.append(own_method(pipeline, "align", "alignment", record["alignment"], bibliography))
    elif words and record["alignment"] != "none":
        phrases.append(_built_in(pipeline, "align", words.pop(0), record["alignment"], bibliography))
    phrases += [named(word, method_names.ALIGNMENTS, bibliography) for word in words]
    return " together with ".join(phrases)
