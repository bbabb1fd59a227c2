"""Checks on a study's formulas and values that need no model to be built."""

from collections.abc import Iterator
from typing import NamedTuple

from markov.engine.errors import InputError, Place, Problem, suggest
from markov.engine.expression import Expr, explain, walk
from markov.study.cells import REST, Reader
from markov.study.inputs import variables_of
from markov.study.schema import TABLES
from markov.study.scope import Scope
from markov.study.settings import settings_for
from markov.study.strategies import read_overrides
from markov.study.study import Study
from markov.study.tables import FORMULAS, columns_of, misspelt


class Formula(NamedTuple):
    formula: Expr
    place: Place
    kind: str  # formula, probability or amount
    variables: tuple[str, ...] | None
    table: str = ""


def formulas(study: Study) -> Iterator[Formula]:
    """Every formula of a study outside Targets, with what is allowed where it stands."""
    anywhere = variables_of(study.kind)[:-1]
    for each in study.inputs.values():
        if (
            each.formula is not None
            and not each.choices
            and not (each.setting and each.setting.kind == "text")
        ):
            kind = "probability" if each.is_probability else "any"
            spec = each.setting
            yield Formula(
                each.formula, each.place, *((spec.kind, spec.variables) if spec else (kind, anywhere))
            )
    for table, rows in study.tables.items():
        for row in rows if table != "Targets" else ():
            for heading, column in columns_of(TABLES[table], row.frame).items():
                may_rest = study.kind == "general" and heading in ("probability", "initial")
                if column.kind in FORMULAS and row[heading] and not (may_rest and row[heading] is REST):
                    yield Formula(row[heading], row.place(heading), column.kind, column.variables, table)
            for formula in read_overrides(row, study.inputs, Reader(study.lookups)).values():
                yield Formula(formula, row.place("set"), "any", anywhere, table)


def check_study(study: Study, reader: Reader) -> bool:
    """Notes every problem in `reader`. Returns whether the inputs could be given values."""
    for row in study.rows("Subgroups"):
        read_overrides(row, study.inputs, reader)
    found = list(formulas(study))
    sound = [each for each in found if _names_are_known(each, study, reader)]
    try:
        scope = study.scope
    except InputError as error:
        reader.problems += error.problems
        return False
    blamed: set[Place] = set()
    for each in sound:
        try:
            _check_value(each, scope, study, reader, blamed)
        except InputError as error:
            reader.problems += error.problems
    _check_texts(sound, study, reader)
    for row in study.rows("Parameters"):
        if row.given("sd") and not row.given("distribution"):
            cause = "An sd with no distribution is not sampled."
            reader.warnings.append(Problem(row.place("distribution"), cause, "Name one, or write fixed."))
    used = {name for each in found for name in each.formula.names}
    unused = [key for key, each in study.inputs.items() if not each.setting and key not in used]
    for key, meant in misspelt(
        unused, [key for key in settings_for(study.kind) if not study.inputs[key].row]
    ):
        reader.report(study.inputs[key].place, f"Nothing uses {key}.", f"Did you mean the setting '{meant}'?")
    return True


def check_scenarios(study: Study, reader: Reader) -> None:
    """Faults in scenarios that are not in force are reported too: they would surface later."""
    for scenario in study.scenario_names:
        changed = study.changed(scenarios=[scenario], place=Place("Scenarios"), reader=reader)
        for each in changed.inputs.values():
            if each.changed_by and each.formula:
                _names_are_known(Formula(each.formula, each.place, "any", None), changed, reader)


def _names_are_known(each: Formula, study: Study, reader: Reader) -> bool:
    variables = (*variables_of(study.kind), *(each.variables or ()))
    unknown = sorted(
        name for name in each.formula.names if name not in study.inputs and name not in variables
    )
    for name in unknown:
        given = sorted(study.inputs.values(), key=lambda one: bool(one.setting))  # the user's own come first
        known = [*(one.name for one in given), *variables]
        reader.report(each.place, f"There is no parameter '{name[:60]}'.", suggest(name, known))
    for name in sorted(each.formula.names & study.inputs.keys()):
        if study.inputs[name].formula is None and not study.inputs[name].row and not study.inputs[name].typed:
            reader.report(each.place, f"The setting {name} has no value.", "Give it a row in Settings.")
    return not unknown


def _check_value(each: Formula, scope: Scope, study: Study, reader: Reader, blamed: set[Place]) -> None:
    bound = scope.bind(each.formula, each.place)
    misplaced = sorted(bound.names.intersection(variables_of(study.kind)) - set(each.variables or ()))
    if misplaced:
        allowed = ", ".join(each.variables or ())
        remedy = (
            "Write 'rest' alone in its cell."
            if misplaced == ["rest"]
            else f"It may use {allowed or 'no variables'}."
        )
        reader.report(each.place, f"This cell cannot depend on {misplaced[0]}.", remedy)
        return
    source, place = each.formula, each.place
    while source.op == "name" and (given := study.inputs.get(source.value)) and given.formula:
        source, place = (
            given.formula,
            given.place,
        )  # a bare name: the fault is in the cell that holds its value
    if bound.is_text and each.kind != "any":
        reader.report(each.place, "A number is needed here, not text.", "Type a number or a formula.")
    if bound.names or bound.is_text or place in blamed:
        return
    if bound.op != "number":
        if any(scope.values.get(name, REST).op not in ("number", "text") for name in source.names):
            return  # reported at that parameter
        reader.report(place, f"The formula has no value: {explain(bound, {})}")
    elif each.kind == "probability" and not -1e-9 <= bound.value <= 1 + 1e-9:
        value = bound.value
        remedy = f"Did you mean {value / 100:g}, or {value:g}%?" if 1 < value <= 100 else "Correct it."
        use = "" if place == each.place else f", as {each.place} needs"
        reader.report(place, f"{value:g} does not lie from 0 to 1{use}.", remedy)
    elif each.kind == "amount" and bound.value < 0:
        reader.report(
            place, f"{bound.value:g} is negative.", "Give 0 or more; a loss is written as a positive number."
        )
    else:
        return
    blamed.add(place)


def _check_texts(found: list[Formula], study: Study, reader: Reader) -> None:
    """A misspelt word in `site = "distal"` would only be false, and nobody would know."""
    choices = {key: each.choices for key, each in study.inputs.items() if each.choices}
    tables = {"strategy": "Strategies"}
    if study.kind == "screening":
        tables = {"site": "Sites", "lesion": "Lesions", "stage": "Cancer care"}
    for variable, table in tables.items():
        choices[variable] = tuple(
            row.text("stage" if variable == "stage" else "name") for row in study.rows(table)
        )
    for each in found:
        for node in walk([each.formula]):
            if node.op in ("=", "<>"):
                first, second = sorted(node.arguments, key=lambda argument: argument.op)
                known = choices.get(first.value, ()) if (first.op, second.op) == ("name", "text") else ()
                if known and second.value.casefold() not in [word.casefold() for word in known]:
                    cause = f"There is no {first.value} '{second.value}'."
                    reader.report(each.place, cause, suggest(second.value, known))
