"""Moves a study to another country: its life table, its population, and an onset that fits its incidence."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from markov.adapting import onset
from markov.adapting.account import TABLES, Account, is_own, origin_of, put_account, removals
from markov.adapting.countries import Country, find_country
from markov.adapting.incidence import read_incidence
from markov.adapting.leftovers import (
    Leftover,
    credit_old_fits,
    drop_scenarios,
    drop_targets,
    leftovers,
    reset_ratio,
)
from markov.adapting.mortality import LifeTable, read_life_table, un_life_table
from markov.adapting.population import Population, read_population, un_population
from markov.adapting.sheets import life_table_of, own_life_table, put_life_table, put_population, sex_of
from markov.errors import option, refuse
from markov.loading import Source, as_study, load_quietly
from markov.study.editing import Editor, with_values
from markov.study.study import Study
from markov.study.writer import check_new, write_study

Files = str | Path | Iterable[str | Path] | None


def adapt(
    study: Source,
    path: str | Path,
    *,
    country: str | None = None,
    life_table: Files = None,
    incidence: Files = None,
    population: Files = None,
) -> Path:
    """Writes a copy of a study for another country: a workbook, or with no extension a folder of CSV files.

    `country` brings the UN's death rates and population; a file takes the place of either. Where each sex
    has a file, give a list. With `incidence`, the onset of polyps is refitted. The copy's About says how each
    file was read and what is still the old country's. Nothing is overwritten.
    """
    return move(as_study(study), Path(path), country, life_table, incidence, population).path


def move(
    given: Study, path: Path, name: str | None, life_table: Files, incidence: Files, population: Files
) -> Account:
    life_files, incidence_files, population_files = map(_paths, (life_table, incidence, population))
    if name is None and not (life_files or incidence_files or population_files):
        remedy = f"Give {option('country')}, or a file as {option('life_table')} or the like."
        raise refuse(given.name, "There is nothing to adapt it to.", remedy)
    check_new(path, given)
    country = None if name is None else find_country(name)
    study, held = load_quietly(with_values(given)), {name.casefold() for name in given.overrides}
    if incidence_files:
        onset.check_refittable(study)
    place = country.in_a_sentence if country else study.about("country")
    # A study that has been moved may be given more of the same country's tables, and then keeps the rest.
    again = bool(study.about("adapted from")) and study.about("country") == place
    own = {table for table in TABLES if again and is_own(study, table)}
    account, editor = Account(path, origin_of(study), place), Editor(study)

    life = None
    if life_files or (country and "life table" not in own):
        life = _life_table(study, life_files, country)
        put_life_table(study, editor, life)
        account.read["life table"] = " ".join([f"{life.source}.", life.summary, *life.notes])
    sexes = life.hazards if life else None
    settled = "population" in own and not population_files
    if not settled and (people := _population(study, population_files, country, life)):
        put_population(editor, people)
        account.read["population"] = " ".join([f"{people.source}.", people.summary, *people.notes])

    registry = read_incidence(incidence_files, country) if incidence_files else None
    targets, foreign = 0, not own & {"life table", "incidence"}  # whether Targets are still the old country's
    if registry or (life and foreign):
        targets = drop_targets(study, editor, every=foreign)
    if targets and foreign:
        credit_old_fits(study, editor, account.origin)
    names: list[str] = []
    if registry:
        life = life or own_life_table(study)
        rates = onset.usable(study, registry, life)
        names = onset.to_refit(study, rates, held)
        onset.put_targets(study, editor, rates, life, registry.source, names)
        reset_ratio(study, editor, registry.source, held=onset.RATIO in held)
        refitted = f"Refitted: {', '.join(names)}. It must be from before screening began."
        ratio = [f"{onset.RATIO} is now 1: today's risk is taken to be the same."] * (onset.RATIO not in held)
        account.read["incidence"] = " ".join([f"{registry.source}.", *registry.notes, refitted, *ratio])
    histories, peoples = drop_scenarios(study, editor, names, sexes)
    rivals = [scenario for scenario in given.scenario_names if scenario not in study.scenario_names]
    histories = [scenario for scenario in (*rivals, *histories) if scenario not in given.scenarios]
    account.removed = removals(histories, peoples, targets if foreign else 0, account.origin)

    moved = editor.study()
    if registry:
        moved, account.fit = onset.refitted(moved, names, registry.source)
    apart = "male_risk" in (names or (study.listed("calibrate") if "incidence" in own else ()))
    account.left = [*_not_replaced(study, account, own), *leftovers(moved, held, sexes_apart=apart)]
    editor = Editor(moved)
    put_account(moved, editor, account)
    moved = load_quietly(editor.study())
    write_study(moved, path)
    for doubt in (*(account.fit.doubts if account.fit else ()), *map(str, moved.warnings)):
        warnings.warn(doubt, stacklevel=3)
    return account


def _paths(files: Files) -> list[Path]:
    listed = [files] if isinstance(files, str | Path) else files or ()
    return [Path(file).expanduser() for file in listed]


def _life_table(study: Study, files: list[Path], country: Country | None) -> LifeTable:
    life_table_of(study)
    if "race" in study.inputs and study.inputs["race"].choices and study.scope.text("race") != "all":
        raise refuse(study.scope.place("race"), "The new life table has no races.", "Leave race at all.")
    return un_life_table(country) if country and not files else read_life_table(files, country)


def _population(
    study: Study, files: list[Path], country: Country | None, life: LifeTable | None
) -> Population | None:
    if study.kind.name != "screening":
        if files:
            raise refuse(option("population"), "Only a screening study takes one.", "Leave it out.")
        return None
    if not files and country is None:
        return None
    people = (
        un_population(country) if country and not files else read_population(files, country, sex_of(study))
    )
    return people.of((life or own_life_table(study)).hazards if "sex" in study.inputs else ["total"])


def _not_replaced(study: Study, account: Account, own: set[str]) -> Iterable[Leftover]:
    """Those of the three tables that the study has and this move did not bring."""
    present = {"life table": True, "incidence": study.kind.name == "screening"}
    present["population"] = present["incidence"] and bool(study.rows("Population"))
    for table in filter(present.__getitem__, present):
        earlier = study.about(table)
        if table not in account.read and table not in own:
            whose = " (of the country before this one)" if earlier else ""
            what = "cancer incidence" if table == "incidence" else f"the {table}"
            yield Leftover(what + whose, f"Adapt again, with {option(table.replace(' ', '_'))}")
