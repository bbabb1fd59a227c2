"""Puts the exported workbook together, from the compiled Model alone."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from markov.analysis.base_case import run
from markov.analysis.loading import Source, as_study
from markov.analysis.progress import working
from markov.analysis.simulation import build, cohorts
from markov.engine import limits
from markov.engine.errors import refuse
from markov.engine.expression import LEAVES, Expr, walk
from markov.engine.wiring import Circuit
from markov.report.export.calculations import Calculations
from markov.report.export.lookup_sheets import LookupSheets
from markov.report.export.results_sheet import write_results
from markov.report.export.spelling import defined_names, on_sheet
from markov.report.export.trace_sheet import TraceSheet, steps_taken
from markov.report.pages.inputs import origin
from markov.report.words import Words, label
from markov.study.output import check_output
from markov.study.scope import Scope, Structural
from markov.study.study import Study
from markov.study.workbook_style import Book, lines_needed, new_book, put

_OF_THE_RESULTS = ("cohort_size", "willingness_to_pay")
_COLUMNS = 16_000


def export(study: Source, path: str | Path) -> Path:
    """Writes the model as a workbook with no macros, in which everything is a live formula."""
    study, path = as_study(study), Path(path)
    check_output(path, study.path, (".xlsx",))
    _check_size([Circuit(build(each)) for _, _, each in cohorts(study)], len(study.strategies))
    result = run(study)
    free, parts = _circuits(study)
    _check_size([circuit for _, _, _, circuit in parts], len(study.strategies))
    scope = Scope(study.inputs, free)
    sizes = [scope[name] for name in _OF_THE_RESULTS]
    roots = [
        [weight, *sizes, *(each.formula for each in circuit.coefficients)] for _, weight, _, circuit in parts
    ]
    used = {name for own in roots for root in own for name in root.names}
    names = defined_names(each.name for name, each in study.inputs.items() if name in used)
    parameters = {name: (legal, study.scope[name].value) for name, legal in names.items()}
    totals: list[dict[str, list[str]]] = [{} for _ in study.strategies]
    with new_book(path) as book, working("Formulas") as advance:
        first = book.sheet("Results")
        _write_parameters(book, study, names)
        lookups, cells = LookupSheets(book), list[Calculations]()
        for (subgroup, weight, own, circuit), formulas in zip(parts, roots, strict=True):
            suffix, labels = f" {subgroup}" if subgroup else "", _labels(circuit, own)
            cells.append(
                Calculations(book, suffix, circuit.model.timeline, formulas, parameters, labels, lookups)
            )
            share = f"{cells[-1].address(weight, 0)}*" if subgroup else ""
            for at, choice in enumerate(study.strategies):
                title = choice.name + (f" ({subgroup})" if subgroup else "")
                found = TraceSheet(book, book.sheet(title), circuit, at, cells[-1]).write(title)
                for (outcome, _), term in zip(circuit.channels, found, strict=True):
                    totals[at].setdefault(outcome, []).append(share + term.text)
                advance(1 / len(parts) / len(totals))
        addresses = {name: cells[0].address(scope[name], 0) for name in _OF_THE_RESULTS}
        for each in cells:
            each.finish()
        sums = [{outcome: "+".join(terms) for outcome, terms in each.items()} for each in totals]
        write_results(book, first, Words(study, result), result, list(sums), addresses)
    return path


def _circuits(study: Study) -> tuple[set[str], list[tuple[str, Expr, Scope, Circuit]]]:
    """Every input that is typed as a plain value stays a name, unless it shapes the model."""
    free = {
        name
        for name, each in study.inputs.items()
        if each.formula and (each.row or each.changed_by or name in _OF_THE_RESULTS)
        if each.formula.op == "number" or (each.choices and not each.setting)
    }
    while True:
        try:
            return free, [
                (name, weight, Scope(each.inputs, free), Circuit(build(each, free)))
                for name, weight, each in cohorts(study, free)
            ]
        except Structural as error:
            if error.name not in free:
                raise
            free.remove(error.name)


def _check_size(circuits: Iterable[Circuit], strategies: int) -> None:
    formulas = widest = 0
    for circuit in circuits:
        formulas += circuit.wiring.constants + circuit.wiring.varying * circuit.model.timeline.length
        widest = max(widest, circuit.wiring.varying, len(circuit.model.states))
        for strategy in range(strategies):
            formulas += sum(
                int(occupied.sum())
                for _, step, _, occupied in steps_taken(circuit, strategy)
                if step.layout.step.kind != "count"
            )
    if formulas > limits.EXPORT_FORMULAS or widest > _COLUMNS // 2:
        raise refuse(
            "export",
            f"The workbook would need about {formulas:,} formulas in {widest:,} columns for {strategies} "
            "strategies; "
            f"the limit is {limits.EXPORT_FORMULAS:,} formulas in {_COLUMNS // 2:,} columns.",
            "Pick fewer strategies with --strategy.",
        )


def _labels(circuit: Circuit, scope: Scope) -> dict[Expr, str]:
    """What each formula is: the parameter that it defines, or else its first use."""
    model, labels = circuit.model, dict[Expr, str]()
    states, outcomes = (
        [*(state.name for state in model.states), "the start"],
        [name for name, _ in circuit.channels],
    )
    programmes, users = list(circuit.programmes), dict[int, dict[str, None]]()
    for strategy, plan in zip(model.strategies, circuit.plans, strict=True):
        for at in {each for programme in set(plan.tolist()) for each in programmes[programme]}:
            users.setdefault(at, {})[strategy.name] = None
    for at, step in enumerate(circuit.steps):
        layout, kind = step.layout, step.layout.step.kind
        whose = "" if len(users[at]) == len(model.strategies) else f" [{next(iter(users[at]))}]"
        for flow, formula, counter in zip(
            layout.flows, layout.formula_index, layout.reward_index, strict=True
        ):
            where = (
                f"in {states[flow.source]}"
                if kind == "count"
                else f"{states[flow.source]} → {states[flow.target]}"
            )
            labels.setdefault(step.probabilities[formula], f"{layout.step.name}: {where}{whose}")
            for channel, amount, weight, lag in step.bookings[counter] if counter >= 0 else ():
                labels.setdefault(amount, f"{label(outcomes[channel])}: {where}{whose}")
                when = "on a move" if kind != "count" else f"at the {'end' if lag else 'start'} of the cycle"
                labels.setdefault(weight, f"Weight and discount: {outcomes[channel]} {when}")
    present = set(walk(labels))
    for name, value in scope.values.items():
        if value in present and value.op not in LEAVES:
            labels[value] = scope.inputs[name].name + (f" = {labels[value]}" if value in labels else "")
    return labels


def _write_parameters(book: Book, study: Study, names: dict[str, str]) -> None:
    sheet = book.sheet("Parameters")
    put(sheet, 0, 0, "Parameters", book.style("title"))
    note = (
        "Cream cells are live, and formulas call them by name. "
        "The others shape the model or are formulas: to change them, export again."
    )
    put(sheet, 1, 0, note, book.style("note"))
    widths = {"Name": 30, "Value": 34, "Description": 58, "Basis": 12, "Source": 58}
    for at, (heading, width) in enumerate(widths.items()):
        put(sheet, 2, at, heading, book.style("header"))
        sheet.set_column(at, at, width)
    sheet.freeze_panes(3, 0)
    shown = [
        name
        for name, each in study.inputs.items()
        if name not in names and each.typed and (each.row or each.changed_by)
    ]
    for row, name in enumerate([*names, *shown], start=3):
        given = study.inputs[name]
        values: list[Any] = [
            names.get(name, given.name),
            study.scope[name].value if name in names else given.typed,
        ]
        values += [given.text("description") or (given.setting.help if given.setting else "")]
        values += [origin(study, given, column) for column in ("basis", "source")]
        for at, value in enumerate(values):
            put(
                sheet,
                row,
                at,
                value,
                book.style("input" if at == 1 and name in names else "cell", text_wrap=True, align="left"),
            )
        sheet.set_row(
            row,
            15
            * max(
                lines_needed(str(value), width) for value, width in zip(values, widths.values(), strict=True)
            ),
        )
        if name in names:
            book.workbook.define_name(names[name], f"={on_sheet(sheet.name, f'$B${row + 1}')}")
        if name in names and given.choices:
            sheet.data_validation(row, 1, row, 1, {"validate": "list", "source": list(given.choices)})
