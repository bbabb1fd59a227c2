"""What is wrong with an input, where, and what to do about it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where an input came from: a sheet and a cell, or something else that the user can find."""

    sheet: str = ""
    cell: str = ""

    def __str__(self) -> str:
        return f"{self.sheet}!{self.cell}" if self.cell else self.sheet


NOWHERE = Place()


def option(name: str) -> Place:
    """The place of a value that was given with the call. This alone spells it, as the command line does."""
    return Place(f"--{name.replace('_', '-')}")


@dataclass(frozen=True)
class Problem:
    place: Place
    cause: str
    remedy: str = ""
    unknown: str = ""  # the name that is not known, if that is the cause
    secondary: bool = False  # it may only follow from another problem
    of_a_draw: bool = False  # it arose with values that were drawn or varied

    def __str__(self) -> str:
        where = f"{self.place}: " if self.place.sheet else ""
        return f"{where}{self.cause} {self.remedy}".rstrip()


class InputError(ValueError):
    """One or more problems with a study or an option. `problems` lists them all."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class FormulaError(ValueError):
    """A fault in a piece of text, raised by code that does not know which cell holds the text."""

    def __init__(self, cause: str, remedy: str = "", unknown: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy, self.unknown = cause, remedy, unknown

    def at(self, place: Place) -> Problem:
        return Problem(place, self.cause, self.remedy, self.unknown)


class TooLarge(FormulaError):
    """A formula that is beyond a stated limit."""


def refuse(place: Place | str, cause: str, remedy: str = "") -> InputError:
    """An error with a single problem."""
    return InputError([Problem(Place(place) if isinstance(place, str) else place, cause, remedy)])


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the list of them."""
    names = {spelling.casefold(): spelling for spelling in known}
    nearest = difflib.get_close_matches(name.casefold()[:200], names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    if not names:
        return "None is defined."
    listed = list(names.values())
    return f"Use one of: {', '.join(listed[:20])}{', ...' if len(listed) > 20 else '.'}"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


@contextmanager
def located(place: Place) -> Iterator[None]:
    """Gives a fault in a piece of text its place."""
    try:
        yield
    except FormulaError as error:
        raise InputError([error.at(place)]) from None


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Notes an error's problems and goes on, so that the user sees them all at once."""
    try:
        yield
    except InputError as error:
        problems += error.problems
