"""The pages of any result that has a row a strategy."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import xarray as xr

from markov.methods.frontier import EFFICIENT, FRONTIER
from markov.report.decision import by_burden, icer_table, plane
from markov.report.document import Column, Page, Plot, Series, Table
from markov.report.words import Words, label


def main_table(result: xr.Dataset) -> dict[str, Any]:
    names = ["strategy", *result.outcome.values, "status", "icer", "compared_with", "equivalent_to"]
    return {name: result[name].values for name in (*names, "class", "in_study") if name in result}


def brief(words: Words, result: xr.Dataset) -> Table:
    if "class" in result:
        return _classes(result)
    many = result.sizes["strategy"] > 30
    return icer_table(
        words, result.isel(strategy=(result.status == FRONTIER).values | (not many)), brief=True
    )


def first_page(words: Words, result: xr.Dataset, analysis: str, summary: list[str]) -> Page:
    if "class" not in result:
        return words.first_page(
            analysis, summary, icer_table(words, result), plane(words, result), beside=True
        )
    efficient, series = by_burden(words, result.isel(strategy=(result.status == FRONTIER).values)), []
    for name in _class_names(result):
        members = efficient.isel(strategy=(efficient["class"] == name).values)
        series.append(Series(name, members[words.burden], members[words.benefit], "joined"))
    x_label, y_label = (f"{words.titled(side)} {words.people}" for side in (words.burden, words.benefit))
    chart = Plot("The frontier of each class", x_label, y_label, series)
    return words.first_page(analysis, summary, _classes(result), chart, beside=True)


def _class_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in dict.fromkeys(result["class"].values) if name]


def _classes(result: xr.Dataset) -> Table:
    names, distinct = _class_names(result), result.equivalent_to.values == ""
    kinds = {"Strategies": True, "Distinct": distinct}
    kinds |= {label(status): distinct & (result.status.values == status) for status in EFFICIENT}
    counts = [
        Column(kind, [int((members & (result["class"].values == name)).sum()) for name in names])
        for kind, members in kinds.items()
    ]
    return Table("", [Column("Class", names), *counts])


def class_pages(words: Words, result: xr.Dataset) -> Iterator[Page]:
    for name in _class_names(result) if "class" in result else ():
        members = by_burden(words, result.isel(strategy=result["class"].values == name))
        table = icer_table(words, members, name)
        more = [
            Column(
                f"{label(words.effects)} below the frontier", members.below_frontier, table.columns[2].places
            )
        ]
        unit = words.wording.units.get(words.burden)
        if unit and words.benefit in ("life_years_gained", "qalys_gained"):
            overall = 365.25 * members[words.benefit] / members[words.burden]
            more.append(Column(f"Days gained per extra {unit}", 365.25 / members.icer, figures=3))
            more.append(Column(f"Days gained per {unit}, in all", overall, figures=3))
        table = replace(table, columns=[*table.columns[:-1], *more, table.columns[-1]])
        yield Page(name, [plane(words, members, f"Frontier: {name}"), table])


def outcomes_page(words: Words, result: xr.Dataset) -> Page:
    scale = words.wording.counts_per if words.size == 1 else 1
    columns = [Column("Strategy", result.strategy)]
    for name in (outcome for outcome in result.outcome.values if result[outcome].any()):
        columns.append(
            words.column(name, result[name] * (1 if name in ("cost", "qalys", "life_years") else scale))
        )
    note = f"Figures are {words.people}."
    if scale > 1:
        note = f"Cost, life years and QALYs are for a person; gains and counts are per {scale:,} people."
    return Page(
        "Outcomes", [Table(words.wording.outcomes_title, columns, note + words.wording.outcomes_note)]
    )
