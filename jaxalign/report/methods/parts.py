"""One part of a pipeline in words: its name, the user's description, its citations and its arguments."""

import re

from jaxalign.report import method_names
from jaxalign.report.citations import Bibliography
from jaxalign.report.methods.study import Case, DescribedPipeline
from jaxalign.report.wording import joined, value_text


def without_arguments(name: str) -> str:
    """`eegnet` for `eegnet(f1=4)`. The record has the arguments, and knows which of them were searched."""
    return re.sub(r"(?<=\w)\(.*\)$", "", name)


def _stated_names(pipeline: DescribedPipeline, part: str, all_of_them: bool) -> list[str]:
    names = []
    for case in pipeline.cases:
        for name in case.record["arguments"].get(part, {}):
            path = f"{part}.{name}"
            if (all_of_them or path in case.record["changed"]) and not pipeline.searches(path):
                names.append(name)
    return list(dict.fromkeys(names))


def arguments(pipeline: DescribedPipeline, part: str, all_of_them: bool = False) -> list[str]:
    """Phrases such as `f1 = 4`, for those that were given, or for all. A searched one has no single value."""

    def phrase(name: str) -> str:
        def value(case: Case) -> str:
            given = case.record["arguments"].get(part, {})
            return value_text(given[name]) if name in given else ""

        return f"{name} = {pipeline.either(value)}"

    return [phrase(name) for name in _stated_names(pipeline, part, all_of_them)]


def with_arguments(phrases: list[str]) -> str:
    return f" with {joined(phrases)}" if phrases else ""


def users_words(pipeline: DescribedPipeline, part: str, bibliography: Bibliography) -> str:
    """The description and the citation that the user gave the part, with a space before each."""
    described = pipeline.record["described"].get(part, {})
    words = ""
    if described.get("description"):
        words += f" ({' '.join(described['description'].split()).removesuffix('.')})"
    if described.get("citation"):
        words += bibliography.cite_users(described["citation"])
    return words


def _as_code(pipeline: DescribedPipeline, part: str, name: str) -> str:
    """The user's object as it prints, without the arguments that were searched. Empty if that says nothing more."""

    def printed(case: Case) -> str:
        code = case.run.config["own_code"].get(name, "")
        code = code.replace("( # attributes ", "(").replace(" )", ")")  # as Flax prints a module
        for path in case.record["search"]:
            if path.startswith(f"{part}."):
                argument = re.escape(re.split(r"\.|__", path)[-1])
                code = re.sub(rf"\b{argument}=(\([^()]*\)|\[[^][]*\]|[^,()]+)", f"{argument}=searched", code)
        return code if "(" in code and code != f"{without_arguments(name)}()" else ""

    return pipeline.either(printed)


def own_method(pipeline: DescribedPipeline, part: str, noun: str, name: str, bibliography: Bibliography) -> str:
    """A method that is cited may be somebody else's.

    A scikit-learn estimator has too many arguments to list, and an older folder lacks them. Both stand as they print.
    """
    is_cited = pipeline.record["described"].get(part, {}).get("citation")
    phrase = f"{'the' if is_cited else 'our own'} {noun} {without_arguments(name)}"
    phrase += users_words(pipeline, part, bibliography)
    is_estimator = part == "model" and not pipeline.is_network
    if is_estimator or not pipeline.record["arguments"].get(part):
        code = _as_code(pipeline, part, name)
        if code:
            return f"{phrase}, which was {code}"
    return phrase + with_arguments(arguments(pipeline, part, all_of_them=not is_estimator))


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
