"""A method as a value: a built-in name, the user's object or its `package.module:name`, with its arguments."""

import dataclasses
import functools
import inspect
import os
import pkgutil
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

from jaxalign.config import binding, brackets, limits
from jaxalign.config.arguments import Arguments
from jaxalign.config.catalogue import MODEL, Kind
from jaxalign.config.user_code import running_user_code, search_for_code_in, without_partial
from jaxalign.errors import InputError, unknown

COMBINED = "combined"
"""What tables call the vote of several pipelines."""

_IMPORT_PATH = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


@dataclass(frozen=True, eq=False)
class Method:
    """A model, an alignment or a part of training, with its arguments and with what a paper says of it.

    It is accepted wherever a method is.
    You need it only for a description, a citation, or an argument that text cannot hold.
    Otherwise text such as `"eegnet(f1=16)"`, or your own object, says the same.

    Attributes:
        source: A built-in name, a `package.module:name`, or your own function, class or instance.
        arguments: Values for its parameters, by name. Those of an instance are set on a copy.
        label: What tables call it. The default is its name with its arguments.
        description: A phrase for the methods paragraph. The default is an attribute `description` of your code.
        citation: A BibTeX entry, or plain text. The default is an attribute `citation` of your code.

    Examples:
        >>> import jaxalign, numpy as np
        >>> def gain(trials, power=1.0):
        ...     return np.eye(trials.shape[1]) * trials.std() ** -power
        >>> jaxalign.Method(gain, {"power": 0.5}, description="a partial gain").label
        'gain(power=0.5)'
    """

    source: Any
    arguments: Mapping[str, Any] = Arguments()
    label: str | None = None
    _: KW_ONLY
    description: str | None = None
    citation: str | None = None
    kind: Kind = field(default=MODEL, repr=False)  # `as_method` sets it

    def __post_init__(self) -> None:
        if not isinstance(self.arguments, Mapping):
            raise InputError(f"got the arguments {self.arguments!r}, expected a dict such as {{'f1': 16}}.")
        for name in ("label", "description", "citation"):
            text = getattr(self, name)
            if text is not None and not (isinstance(text, str) and text.strip()):
                raise InputError(f"got the {name} {text!r}, expected text.")
        source = self.source
        arguments = dict(self.arguments)
        if isinstance(source, str):
            source, in_brackets = brackets.read_call(source)
            source = source if ":" in source else source.lower()
            arguments = in_brackets | arguments
        label = self.label or brackets.written_call(default_name(source), arguments)
        # A step of a scikit-learn pipeline may be reached by a dot, as all else in a path is.
        arguments = {str(name).replace(".", "__"): value for name, value in arguments.items()}
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "arguments", Arguments(arguments))
        object.__setattr__(self, "label", label)

    @property
    def code_identity(self) -> str | int:
        """It is equal for two methods with one name or import path, or with the very same object."""
        return self.source if isinstance(self.source, str) else id(self.source)

    def _identity(self) -> tuple[Any, ...]:
        return self.label, self.code_identity, self.arguments

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __str__(self) -> str:
        return self.name

    @property
    def name(self) -> str:
        """Its label, which is never None."""
        return str(self.label)

    @property
    def import_path(self) -> str | None:
        """The `package.module:name` under which the user named it, if any."""
        return self.source if isinstance(self.source, str) and ":" in self.source else None

    @property
    def built_in(self) -> str | None:
        """Its name in the catalogue, or None for the user's own."""
        return self.source if isinstance(self.source, str) and not self.import_path else None

    @property
    def is_own(self) -> bool:
        """Whether it is the user's own code."""
        return self.built_in is None

    def code(self) -> Any:
        """The function, class or instance, without the arguments."""
        if self.built_in:
            return pkgutil.resolve_name(self.kind.built_in[self.built_in])
        if not self.import_path:
            return self.source
        search_for_code_in(os.getcwd())
        with running_user_code(f"importing {self.source}", "check the name, and run from the folder of that module"):
            return pkgutil.resolve_name(self.source)

    def resolved_arguments(self) -> dict[str, Any]:
        """By name, the value of every argument that it has, given or not."""
        return binding.arguments_of(self.code(), self.kind) | dict(self.arguments)

    def takes(self, name: str) -> bool:
        """Whether it has an argument of this name."""
        code = self.code()
        if name.replace(".", "__") in binding.arguments_of(code, self.kind):
            return True
        return binding.takes_any_argument(code) and name not in self.kind.supplied

    def check_arguments(self, names: Iterable[str]) -> None:
        """Raise unless it has arguments of these names."""
        for name in names:
            if self.takes(name):
                continue
            code = self.code()
            known = binding.arguments_of(code, self.kind)
            what = f"the {self.kind.title} {default_name(self.source)}"
            if name in self.kind.supplied:
                raise InputError(f"{name} is no argument of {what}: the data or a setting gives it; leave it out.")
            if known:
                raise unknown(f"argument of {what}:", name, known, most=100)
            is_own_instance = self.is_own and not binding.is_function_or_class(code)
            fix = "pass its class, or make it a dataclass" if is_own_instance else "leave it out"
            raise InputError(f"got the argument {name}, and {what} takes none; {fix}.")

    def with_arguments(self, arguments: Mapping[str, Any]) -> Self:
        """The same method under the same label, with these values."""
        self.check_arguments(arguments)
        return dataclasses.replace(self, arguments={**self.arguments, **arguments})

    def set_on_object(self) -> dict[str, Any]:
        """The arguments that the user gave when making an instance."""
        return {} if isinstance(self.source, str) else binding.set_on_object(self.source, self.kind)

    def as_if_in_brackets(self, without: Collection[str]) -> Self:
        """With what its instance holds as its arguments, and in its name unless it has a label."""
        held = {name: value for name, value in self.set_on_object().items() if name not in without}
        has_label = self.label != brackets.written_call(default_name(self.source), self.arguments)
        return dataclasses.replace(self, arguments=held | dict(self.arguments), label=self.label if has_label else None)

    def load(self) -> Any:
        """Its code, with the arguments bound."""
        self.check_arguments(self.arguments)
        with running_user_code(f"giving {self.name} its arguments", "check their values"):
            return binding.bound(self.code(), self.arguments)

    def instance(self) -> Any:
        """Like `load`, but a class is called."""
        loaded = self.load()
        if not inspect.isclass(without_partial(loaded)):
            return loaded
        fix = f"give it its arguments, as in {default_name(self.source)}(name=1), or pass an instance"
        with running_user_code(f"making the {self.kind.title} {self.name!r}", fix):
            return loaded()


def default_name(source: Any) -> str:
    """What a method is called if the user gives it no name."""
    if isinstance(source, str):
        return re.split(r"[:.]", source)[-1] if ":" in source else source
    if isinstance(source, tuple):  # an optax transformation does not know what made it
        return "own"
    if isinstance(source, functools.partial):
        return default_name(source.func)
    return str(getattr(source, "__name__", type(source).__name__)).strip("<>")


def as_method(kind: Kind, value: Any, label: str | None = None) -> Method:
    """The method that a value of a setting stands for. `label` replaces the name that it would have."""
    if isinstance(value, int | float | dict | list):
        raise InputError(f"got {value!r}, expected a {kind.title}; arguments go in brackets after its name.")
    if value is None:
        value = "none"
    method = value if isinstance(value, Method) else Method(value)
    source = method.source
    if isinstance(source, str) and re.search(r"\.py:|[/\\].*:", source):
        raise InputError(f"got {source!r}, expected a module and a name without folder or .py, as in mine:whiten.")
    if isinstance(source, str) and source not in kind.built_in and not _IMPORT_PATH.fullmatch(source):
        raise unknown(kind.title, source, [*kind.built_in, "package.module:name"])
    return dataclasses.replace(method, kind=kind, label=label or method.label)


def one_method(kind: Kind) -> Callable[[Any], Method]:
    """The parser of a setting that takes one method."""

    def parse(value: Any) -> Method:
        method = as_method(kind, value)
        if not method.is_own:  # a folder knows it by its name alone, so no label may hide its arguments
            return dataclasses.replace(method, label=None)
        if method.name in kind.built_in:
            return as_method(kind, method, f"own {method.name}")
        return method

    return parse


def labelled_items(value: Any) -> list[tuple[str | None, Any]]:
    """The methods in a value, each with the label that the user gave it, if any.

    The value is one method, text such as `a,label=b`, a dict by label, or a list of any of these.
    """
    if isinstance(value, str):
        parts = [brackets.split(item, "=") for item in brackets.items(value, ",")]
        return [("=".join(label) or None, item) for *label, item in parts]
    if isinstance(value, Mapping):
        if not all(str(label).strip() for label in value):
            raise InputError("a name is empty; give each method a name.")
        return [(str(label).strip(), item) for label, item in value.items()]
    if isinstance(value, Iterable) and not callable(value) and not hasattr(value, "fit"):
        return [pair for item in limits.at_most(value, limits.MOST_ITEMS) for pair in labelled_items(item)]
    return [(None, value)]


def distinctly_named(title: str, items: Iterable[Any]) -> tuple[Any, ...]:
    """The items without repeats. Raises if there is none, or if two different ones print alike."""
    by_name: dict[str, Any] = {}
    for item in items:
        if by_name.setdefault(str(item), item) != item:
            raise InputError(f"two {title}s are named {str(item)!r}; pass them as {{'one': ..., 'other': ...}}.")
    if not by_name:
        raise InputError("the list is empty; name at least one.")
    return tuple(by_name.values())


def parse_models(value: Any) -> tuple[Method, ...]:
    models = [as_method(MODEL, item, label) for label, item in labelled_items(value)]
    if any(model.name == COMBINED for model in models):
        raise InputError("'combined' names the vote of all models; set combine for that, or use another name.")
    return distinctly_named("model", models)
