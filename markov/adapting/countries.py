"""The countries whose death rates and population are bundled, and how a name finds one."""

import csv
import difflib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache

from markov.bundled import ROOT
from markov.errors import option, refuse

MORTALITY_SOURCE = "United Nations, World Population Prospects 2019 (CC BY 3.0 IGO), death rates of 2015-2020"
POPULATION_SOURCE = "United Nations, World Population Prospects 2024 (CC BY 3.0 IGO)"
POPULATION_YEAR = 2022
_PART_OF = dict.fromkeys(
    ("england", "scotland", "wales", "northernireland", "englandwales"), "United Kingdom"
)


@dataclass(frozen=True)
class Country:
    iso3: str
    name: str

    def figures(self, table: str) -> dict[str, dict[int, float]]:
        """Of mortality or population: by sex, and then by the first age of each band."""
        return {
            row["sex"]: {int(age): float(value) for age, value in row.items() if age.isdigit()}
            for row in _rows(table)
            if row["iso3"] == self.iso3
        }

    @property
    def in_a_sentence(self) -> str:
        plural = r"^United|Republic|Islands|Federation|^State|^(Netherlands|Philippines|Bahamas|Gambia)"
        return f"the {self.name}" if re.search(plural, self.name.split("(")[0]) else self.name


@cache
def _rows(table: str) -> list[dict[str, str]]:
    with (ROOT / "inputs" / "world" / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().casefold()
    return re.sub(r"\b(the|and)\b|[^a-z0-9]", "", re.sub(r"\bst\b", "saint", letters))


@cache
def _by_name() -> dict[str, Country]:
    return {
        _plain(name): Country(row["iso3"], row["name"])
        for row in _rows("countries")
        for name in (row["iso3"], row["name"], *row["other names"].split(";"))
        if name
    }


def country_named(name: str) -> Country | None:
    return _by_name().get(_plain(name))


def find_country(name: str) -> Country:
    if country := country_named(name):
        return country
    known, plain = _by_name(), _plain(name)[:100]
    near = [each for each in known if len(plain) > 3 and plain in each]
    near = near or difflib.get_close_matches(plain, [each for each in known if len(each) > 3], cutoff=0.7)
    names = list(dict.fromkeys(f"'{known[each].name}'" for each in near))[:4]
    remedy = f"Did you mean {' or '.join(names)}?" if names else "Give its English name or its ISO3 code."
    if plain in _PART_OF:
        remedy = f"Use '{_PART_OF[plain]}', with its own tables as {option('life_table')} and so on."
    raise refuse(option("country"), f"The UN's tables have no country '{name}'.", remedy)
