"""What is wrong with an input, where, and what to do about it."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """Where an input came from: a sheet and a cell, or something else that the user can find."""

    sheet: str = ""
    cell: str = ""

    def __str__(self) -> str:
        return f"{self.sheet}!{self.cell}" if self.cell else self.sheet


NOWHERE = Place()


@dataclass(frozen=True)
class Problem:
    place: Place
    cause: str
    remedy: str = ""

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

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def at(self, place: Place) -> Problem:
        return Problem(place, self.cause, self.remedy)


def refuse(place: Place | str, cause: str, remedy: str = "") -> InputError:
    """An error with a single problem."""
    return InputError([Problem(Place(place) if isinstance(place, str) else place, cause, remedy)])


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the list of them."""
    names = {each.casefold(): each for each in known}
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
