"""The setting `primary`: the comparisons that were planned before the results were known."""

from collections.abc import Iterable

from jaxalign.errors import InputError, unknown

_AGAINST = " vs "


def _pairs_in(text: str, names: list[str]) -> list[tuple[str, str]]:
    if text in names:
        return [(text, other) for other in names if other != text]
    # A label may hold the word vs itself, so each place of that word is tried.
    pieces = [piece.strip() for piece in text.split(_AGAINST)]
    pairs = [(_AGAINST.join(pieces[:place]), _AGAINST.join(pieces[place:])) for place in range(1, len(pieces))]
    for pipeline, baseline in pairs:
        if pipeline in names and baseline in names:
            if pipeline == baseline:
                raise InputError(f"primary: {text!r} sets a pipeline against itself; name two different ones.")
            return [(pipeline, baseline)]
    strange = next(name for name in (pairs[0] if pairs else [text]) if name not in names)
    raise InputError(f"primary: {unknown('pipeline', strange, names)}")


def as_single_pairs(primary: Iterable[str], names: list[str]) -> list[str]:
    """The same comparisons, written so that they take in no pipeline that joins these later."""
    texts: list[str] = []
    for text in primary:
        texts += [_AGAINST.join(pair) for pair in _pairs_in(text, names)] if text in names else [text]
    return texts


def planned_pairs(primary: str | Iterable[str] | None, names: Iterable[str]) -> list[tuple[str, str]]:
    """The `(pipeline, baseline)` that `primary` names. Each pair stands once, in the direction that is named first.

    Args:
        primary: Texts that are each a pipeline's name, which stands against every other, or `"A vs B"` for one pair.
        names: Those of all pipelines.

    Raises:
        InputError: For a name that is not among `names`.
    """
    known = list(dict.fromkeys(names))
    texts = [primary] if isinstance(primary, str) else list(primary or ())
    pairs: list[tuple[str, str]] = []
    for text in (str(text).strip() for text in texts):
        pairs += [pair for pair in _pairs_in(text, known) if pair not in pairs and pair[::-1] not in pairs]
    return pairs
