"""The results of `stopping`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from markov.analyses.stopping import EFFECTS
from markov.report.document import Bars, Column, HeatMap, Page, Plot, Report, Series, Table, Text
from markov.report.words import Words, label

NOT_ADVICE = "These are averages from a population model, and not medical advice."
_GRID = ("sex", "comorbidity", "history", "test")


def _main(result: xr.Dataset) -> dict[str, Any]:
    rows = result.stopping_age.stack(row=_GRID)
    return {**{name: rows[name].values for name in _GRID}, "stopping_age": rows.values}


def _ages(values: np.ndarray, result: xr.Dataset) -> list[Any]:
    """Outside the ages that were tried, it is known only on which side the stopping age lies."""
    first, last = result.attrs["first_age"], result.attrs["last_age"]
    return [f"{last}+" if age == last else int(age) if age >= first else f"<{first}" for age in values]


def report(words: Words, result: xr.Dataset) -> Report:
    ages = result.stopping_age
    summary = list(_answer(words, result) if ages.size == ages.sizes["test"] else _spans(words, result))
    if "age" in result.attrs:
        brief = _effects(
            words, result.sel(age=[result.attrs["age"]]), f"One more test at {result.attrs['age']}", few=True
        )
    else:
        rows = ages.isel(history=0).stack(row=_GRID[:2])
        columns = [Column(label(name), rows[name]) for name in _GRID[:2]]
        columns += [Column(str(by_test.test.item()), _ages(by_test.values, result), 0) for by_test in rows]
        brief = Table(f"Stopping ages, with earlier negative tests: {ages.history.values[0]}", columns)
    charts = [_by_age(words, result, test) for test in result.test.values]
    pages = [words.first_page("When to stop screening", summary, brief, *charts)]
    pages += [
        Page(f"Stop {test}", [_chart(words, ages.sel(test=test), result), Text(NOT_ADVICE, "note")])
        for test in result.test.values
    ]
    pages.append(Page("One more test", [_effects(words, result, "What one more test does")]))
    if "continued" in result:
        pages += [_continued(words, result), _risks(words, result)]
    if "scenario" in result.coords:
        rows = xr.concat(
            [ages.expand_dims(scenario=["Base case"]), result.scenario_stopping_age], "scenario"
        ).stack(row=_GRID)
        columns = [Column(label(name), rows[name]) for name in _GRID]
        columns += [
            Column(str(by_scenario.scenario.item()), _ages(by_scenario.values, result), 0)
            for by_scenario in rows
        ]
        pages.append(Page("Scenarios", [Table("Stopping ages in each scenario", columns)]))
    return Report(summary, brief, pages, _main(result))


def _in_words(age: float, result: xr.Dataset) -> str:
    return f"{age:.0f}" + " or more" * bool(age == result.attrs["last_age"])


def _spans(words: Words, result: xr.Dataset) -> Iterator[str]:
    first, spans = result.attrs["first_age"], []
    for ages in result.stopping_age.transpose("test", ...):
        low, high = (
            _in_words(age, result) if age >= first else f"{first - 1} or less"
            for age in ages.fillna(0).quantile([0, 1]).values
        )
        spans.append(
            f"{ages.test.item()} from {low} to {high}" if low != high else f"{ages.test.item()} {low}"
        )
    yield f"Stopping ages run: {'; '.join(spans)}."
    yield (
        f"The stopping age is the oldest at which one more test costs under {words.money(words.threshold)} "
        "per QALY, "
        "given that all earlier tests were negative. A history names each test and how many years ago it was."
    )
    yield NOT_ADVICE


def _answer(words: Words, result: xr.Dataset) -> Iterator[str]:
    one, first = result.isel(sex=0, comorbidity=0, history=0), result.attrs["first_age"]
    aged = f", aged {result.attrs['age']}" if "age" in result.attrs else ""
    yield (
        f"Sex {one.sex.item()}{aged}, comorbidity {one.comorbidity.item()}, earlier negative tests: "
        f"{one.history.item()}."
    )
    for test in result.test.values:
        of_test, sentence = one.sel(test=test), f"{test}:"
        if aged:
            now = of_test.sel(age=result.attrs["age"])
            verdict = "gains no QALYs on balance" if now.qalys_gained <= 0 else "gains QALYs and saves money"
            if np.isfinite(now.icer):
                verdict = (
                    f"costs {words.money(now.icer.item())} per QALY, "
                    f"{'under' if now.worth_it else 'over'} the threshold"
                )
            sentence += f" one more now {verdict}."
        stop = of_test.stopping_age.item()
        yield sentence + (
            f" With this history the stopping age is {_in_words(stop, result)}."
            if np.isfinite(stop)
            else f" With this history no age from {first} on qualifies."
        )
    yield NOT_ADVICE


def _chart(words: Words, ages: xr.DataArray, result: xr.Dataset) -> HeatMap:
    rows, first = ages.stack(person=_GRID[:2]), result.attrs["first_age"]
    return HeatMap(
        f"Oldest age for one more {ages.test.item()}, at {words.money(words.threshold)} per QALY",
        "Negative tests, years ago",
        "sex and comorbidity",
        list(rows.history.values),
        [f"{sex} {comorbidity}" for sex, comorbidity in rows.person.values],
        [_ages(row, result) for row in rows.values],
        note=f"<{first}: no age from {first} on qualifies.",
    )


def _by_age(words: Words, result: xr.Dataset, test: str) -> Plot:
    icers = result.icer.sel(test=test).isel(history=0).stack(person=_GRID[:2])
    x, top = icers.age.values.tolist(), 3 * words.threshold or np.inf
    series = [Series(" ".join(icer.person.item()), x, icer.where(icer < top)) for icer in icers.T]
    series.append(Series("Threshold", [x[0], x[-1]], [words.threshold] * 2, "dashed", "#000000"))
    return Plot(
        f"One more {test}, with history: {icers.history.item()}",
        "Age",
        f"{words.titled('cost')} per QALY",
        series,
        from_zero=True,
    )


def _effects(words: Words, result: xr.Dataset, title: str, *, few: bool = False) -> Table:
    keys = [name for name in (*_GRID, "age") if not few or name == "test" or result.sizes[name] > 1]
    names = ["cancer_deaths_averted", "qalys_gained", "cost"] if few else list(EFFECTS)
    rows = result[[*EFFECTS, "icer"]].stack(row=(*_GRID, "age"))
    verdicts = np.where(rows.qalys_gained > 0, "cost-saving", "harmful")
    ratios = [
        float(ratio) if np.isfinite(ratio) else str(word)
        for ratio, word in zip(rows.icer.values, verdicts, strict=True)
    ]
    columns = [
        *(Column(label(name), rows[name]) for name in keys),
        *(words.column(name, rows[name]) for name in names),
    ]
    note = f"Against no more screening, {words.people} of that age, discounted from that age."
    return Table(title, [*columns, Column(f"{words.titled('cost')} per QALY", ratios, 0)], note)


def _continued(words: Words, result: xr.Dataset) -> Page:
    rows, first, test = (
        result.continued.stack(row=_GRID[:3]),
        result.attrs["first_age"],
        result.test.values[0],
    )
    columns = [Column(label(name), rows[name]) for name in _GRID[:3]]
    columns.append(Column("Until", _ages(result.stopping_age.isel(test=0).values.ravel(), result), 0))
    columns += [words.column(effect.effect.item(), effect) for effect in rows]
    note = f"Against no more screening, {words.people} aged {first} who had that history."
    return Page(
        f"Yearly {test}", [Table(f"{test} every year from {first} to the stopping age", columns, note)]
    )


def _risks(words: Words, result: xr.Dataset) -> Page:
    keys = ("sex", "comorbidity", "risk_history", "age")
    rows = result[["ten_year_cases", "ten_year_deaths"]].stack(row=keys)
    columns = [Column(label(name.removeprefix("risk_")), rows[name]) for name in keys]
    columns += [
        Column("Cancer cases", rows.ten_year_cases, figures=3),
        Column("Cancer deaths", rows.ten_year_deaths, figures=3),
    ]
    one = result.isel(sex=0, comorbidity=0).sel(age=result.attrs.get("age", result.attrs["first_age"]))
    one = one.isel(
        risk_history=[";" not in history for history in one.risk_history.values]
        if one.sizes["risk_history"] > 20
        else slice(None)
    )
    title = f"Ten years from {one.age.item()}, {one.sex.item()}, comorbidity {one.comorbidity.item()}"
    charts, histories = [], list(one.risk_history.values)
    for kind in ("cases", "deaths"):
        risks = {kind: one[f"ten_year_{kind}"].values.tolist()}
        charts.append(Bars(f"{title}: {kind}", f"Cancer {kind} {words.people}", histories, risks))
    return Page(
        "Ten-year risks",
        [
            *charts,
            Table("In the next ten years, with no more screening", columns, f"Figures are {words.people}."),
        ],
    )
