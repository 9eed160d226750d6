"""Seeing which files another library opens and which sockets it connects, through Python's audit events (PEP 578).

Nothing of that library is replaced, and only the thread that asks is observed.
"""

import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

_EVENTS = frozenset({"open", "socket.connect"})
_observers: ContextVar[Mapping[str, Callable[..., None]]] = ContextVar("observers")


def _dispatch(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (observer := _observers.get({}).get(event)):
        observer(*arguments)


@functools.cache
def _install_hook() -> None:
    """A hook cannot be removed, so there is only one. It does nothing outside `observing`."""
    sys.addaudithook(_dispatch)


@contextmanager
def observing(event: Literal["open", "socket.connect"], observer: Callable[..., None]) -> Iterator[None]:
    """Call `observer` with the arguments of each such event, just before it happens."""
    _install_hook()
    token = _observers.set({**_observers.get({}), event: observer})
    try:
        yield
    finally:
        _observers.reset(token)
