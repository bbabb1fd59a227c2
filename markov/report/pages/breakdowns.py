"""A run's totals by category and by age, and its trace."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from markov.report.document import GENERAL, Bars, Block, Column, Page, Plot, Series, Table, Text
from markov.report.pages.decision import leading
from markov.report.words import Words, label, lower

_TRACED = 600_000  # cells


def pages(words: Words, result: xr.Dataset) -> Iterator[Page]:
    outcomes = list(dict.fromkeys(result.category_outcome.values))
    if "cost" in outcomes:
        table = _by_category(words, result, "cost")
        shown = result.sel(strategy=sorted(leading(result, 20), key=list(result.strategy.values).index))
        series = {each.heading: each.values for each in _by_category(words, shown, "cost").columns[1:-1]}
        chart = Bars(
            "Cost by category", f"{words.titled('cost')} {words.people}", list(shown.strategy.values), series
        )
        yield Page("Cost by category", [table, chart])
    several = [name for name in outcomes if name != "cost" and (result.category_outcome == name).sum() > 1]
    if several:
        yield Page("Outcomes by category", [_by_category(words, result, name) for name in several])
    yield from _by_age(words, result)
    yield _trace(words, result)


def _by_category(words: Words, result: xr.Dataset, outcome: str) -> Table:
    own = result.by_category.isel(category=result.category_outcome.values == outcome)
    total = words.column(outcome, own.sum("category"))
    scale = Column("", np.abs(own.values).max(axis=0), figures=3).places
    parts = [
        Column(name or "Other", values, max(total.places, scale))
        for name, values in zip(own.category_name.values, own.values.T, strict=True)
    ]
    columns = [Column("Strategy", result.strategy), *parts, Column("Total", total.values, total.places)]
    return Table(f"{words.titled(outcome)} by category, {words.people}", columns)


def _by_age(words: Words, result: xr.Dataset) -> Iterator[Page]:
    yearly, age = result.by_age.isel(age=slice(-1)), result.attrs["age_means"]
    measures = {
        words.titled(name): yearly.sel(measure=name)
        for name in dict.fromkeys((words.burden, words.benefit))
        if name in yearly.measure
    }
    rates: dict[str, xr.DataArray] = {}
    if words.screening:
        alive = result.trace.isel(state=~result.dead.values, age=slice(-1)).sum("state")
        rates = {
            name: 1e5 * yearly.sel(measure=outcome) / alive
            for name, outcome in (("Incidence", "cancer_cases"), ("Mortality", "cancer_deaths"))
        }
        measures = {words.titled(name): yearly.sel(measure=name) for name in ("colonoscopies", "cost")}
    shown = leading(result, 4 if words.screening else 8)
    for name, values in {**rates, **{name: each for name, each in measures.items() if each.any()}}.items():
        unit = "per 100,000 alive at that age" if name in rates else words.people
        drawn = values if name in rates else values.cumsum("age")
        series = [
            Series(each, values.age.values.tolist(), drawn.sel(strategy=each).values.tolist())
            for each in shown
        ]
        title = f"{name} by age" if name in rates else f"{name}, cumulative"
        places = Column("", values.values.ravel()).places
        columns = [Column(str(each.strategy.item()), each, places) for each in values]
        note = "In the cycle that starts at each age" + (
            "." if name in rates else ", discounted as in the totals."
        )
        table = Table(f"{name}, {unit}", [Column(age, values.age.round(4), GENERAL), *columns], note)
        yield Page(
            f"{name.split(' (')[0]} by age",
            [Plot(title, age, f"{name} {unit}", series, from_zero=True), table],
        )


def _trace(words: Words, result: xr.Dataset) -> Page:
    trace, age = result.trace, result.attrs["age_means"]
    note = "People in each health state at each age, as they are: with no within-cycle correction."
    if trace.size > _TRACED:
        trace = trace.sel(strategy=leading(result, max(2, _TRACED * trace.sizes["strategy"] // trace.size)))
        note += " Only the strategies with most net benefit are shown; -o with .nc holds them all."
    blocks: list[Block] = [Text("Trace", "title"), Text(note, "note")]
    for name in leading(result, 2):
        own = trace.sel(strategy=name)
        if words.screening:  # the rest would flatten these
            own = own.isel(
                state=[
                    str(each).startswith(("Preclinical", "Clinical", "Dead of cancer"))
                    for each in own.state.values
                ]
            )
        series = [
            Series(str(each.state.item()), own.age.values.tolist(), each.values.tolist())
            for each in own.T[:16]
        ]
        unit = (
            "Share of the cohort"
            if words.size == 1
            else label(lower(f"People {words.people}".removesuffix(" people")))
        )
        blocks.append(Plot(f"{'Cancer states' if words.screening else 'Trace'}: {name}", age, unit, series))
    rows, places = trace.stack(row=("strategy", "age")), 6 if words.size < 100 else 2
    columns = [Column("Strategy", rows.strategy), Column(age, rows.age.round(4), GENERAL)]
    blocks.append(Table("", [*columns, *(Column(str(each.state.item()), each, places) for each in rows)]))
    return Page("Trace", blocks)
