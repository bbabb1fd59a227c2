"""How long work tells whoever is listening, usually the command line, how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]  # takes the share of the work just done


@contextmanager
def _silent(description: str) -> Iterator[Advance]:
    yield lambda _: None


listener: ContextVar[Callable[[str], AbstractContextManager[Advance]]] = ContextVar(
    "listener", default=_silent
)


def working(description: str) -> AbstractContextManager[Advance]:
    return listener.get()(description)


def part(advance: Advance, parts: float) -> Advance:
    """For one of so many equal parts of the work."""
    return lambda share: advance(share / parts)
