"""The best strategy for each risk group, against one schedule for all."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from markov.analysis.cluster import Work, in_chunks
from markov.analysis.comparison import other_scenarios
from markov.analysis.frontier import preferred
from markov.analysis.loading import Source, as_study
from markov.analysis.policies import Advice, Programme, best_menu
from markov.analysis.progress import Advance, working
from markov.analysis.results import labelled
from markov.analysis.risk_groups import GroupModel, Groups, read_groups
from markov.analysis.sampling import check_draws, sample, uncertainty
from markov.analysis.simulation import Draws, Outcomes
from markov.engine.errors import refuse
from markov.engine.lookup import Floats
from markov.screening.checks import names
from markov.screening.schedule import parse_schedule
from markov.study.scope import Scope
from markov.study.settings import OF_THE_PROGRAMME
from markov.study.strategies import NO_SCREENING, Choice
from markov.study.study import Study

UNIFORM, STRATIFIED = "Uniform", "Stratified"
SAME_QALYS, SAME_COST, CHEAPEST = (
    f"Stratified, {each}" for each in ("same QALYs", "same cost", "lowest cost")
)
GAINS = ("extra_qalys", "extra_cost", "extra_net_benefit", "qaly_change", "cost_change", "break_even_price")
_MENUS = (1, 2, 3, 5)
_Runs = dict[object, tuple[Groups, Outcomes]]


def stratify(
    study: Source, *, detail: bool = False, draws: int = 0, seed: int = 1, scheduler: str | None = None
) -> xr.Dataset:
    """Each group's best strategy and its outcomes, and population totals against uniform screening.

    With `detail`, also every scenario. `draws` gives intervals on the gain of the advice found.
    """
    study = as_study(study)
    if draws:
        check_draws(draws, seed)
    elif scheduler:
        raise refuse("--scheduler", "Only draws are spread over a cluster.", "Give --draws too.")
    runs: _Runs = {}
    choices, programme = _programme(study, runs)
    advice, totals = _policies(programme)
    groups, chosen = programme.groups, advice[STRATIFIED]
    strategies, each = np.array([choice.name for choice in choices]), np.arange(len(chosen))
    by_group = {
        **{name: getattr(groups, name) for name in ("cancer_risk", "mortality_risk", "share", "true_risk")},
        "strategy": strategies[chosen],
        **{name: values[chosen, each] for name, values in programme.outcomes.items()},
    }
    outcomes = list(programme.outcomes)
    kinds: dict[str, int | Advice] = {NO_SCREENING: 0, UNIFORM: programme.uniform, STRATIFIED: chosen}
    apart = [[programme.outcomes[name][at, each] for name in outcomes] for at in kinds.values()]
    result = labelled(
        study,
        "stratify",
        {
            **{name: ("group", values) for name, values in by_group.items()},
            "by_group": (("programme", "outcome", "group"), apart),
            "totals": totals,
            **_menus(programme, strategies),
        },
        {"outcome": outcomes, "programme": list(kinds)},
        uniform=str(strategies[programme.uniform]),
        risk_correlation=groups.correlation,
    )
    if detail and (others := other_scenarios(study)):
        found = []
        with working("Scenarios") as advance:
            for scenario in others.values():
                found.append(_policies(_programme(scenario, runs)[1])[1])
                advance(1 / len(others))
        result["scenario_totals"] = xr.concat(found, "scenario", join="outer").assign_coords(
            scenario=list(others)
        )
    if draws:
        result["gain_draws"] = _uncertain(study, choices, programme, advice, draws, seed, scheduler)
        result.attrs |= {"draws": draws, "seed": seed}
    return result


def _programme(study: Study, runs: _Runs) -> tuple[list[Choice], Programme]:
    """Scenarios that change only the programme share one run of the model."""
    model = tuple(value for name, value in study.scope.values.items() if name not in OF_THE_PROGRAMME)
    groups = runs[model][0] if model in runs else read_groups(study)
    if "uniform_strategy" not in study.scope:
        raise refuse("Settings", "There is no row for uniform_strategy.", "Add the schedule to compare with.")
    tests, start = names(study, "Tests"), round(study.scope.number("start_age"))
    uniform = replace(study, chosen=(study.scope.text("uniform_strategy"),)).strategies[-1]
    # Of strategies that are the same, the uniform one stands for the rest.
    distinct: dict[object, Choice] = {}
    for choice in (study.strategies[0], uniform, *study.strategies[1:]):
        distinct.setdefault(
            (parse_schedule(choice.schedule, tests, start), *choice.overrides.items()), choice
        )
    choices = list(distinct.values())
    if model not in runs:
        runs[model] = groups, GroupModel(study, groups, choices).run({})[0]
    return choices, Programme(*runs[model], int(uniform in choices[1:2]), study.scope, {})


def _policies(programme: Programme) -> tuple[dict[str, Advice], xr.DataArray]:
    """The advice at each threshold that exists, and the totals as policy × measure."""
    threshold, judged = programme.scope.number("willingness_to_pay"), programme.judged()
    same_qalys, same_cost = programme.thresholds()
    thresholds = {STRATIFIED: threshold, SAME_QALYS: same_qalys, SAME_COST: same_cost, CHEAPEST: 0.0}
    advice = {name: preferred(*judged, value) for name, value in thresholds.items() if np.isfinite(value)}
    share = programme.groups.share
    rows = {
        NO_SCREENING: {name: float(values[0] @ share) for name, values in programme.outcomes.items()},
        UNIFORM: programme.totals(None),
    }
    for name in thresholds:
        rows[name] = {}
        if name in advice:
            rows[name] = {
                **_against_uniform(programme, advice[name]),
                "threshold": thresholds[name],
                "advice_changed": float(share[advice[name] != programme.uniform].sum()),
                "schedules": len(np.unique(advice[name][share > 0])),
            }
    measures = list(rows[STRATIFIED])
    values = [[row.get(measure, np.nan) for measure in measures] for row in rows.values()]
    return advice, xr.DataArray(values, {"policy": list(rows), "measure": measures}, ("policy", "measure"))


def _against_uniform(programme: Programme, advice: Advice) -> dict[str, float]:
    found, uniform = programme.totals(advice), programme.totals(None)
    qalys, cost = (np.float64(found[name] - uniform[name]) for name in ("qalys_gained", "cost"))
    net = programme.scope.number("willingness_to_pay") * qalys - cost
    with np.errstate(all="ignore"):
        return found | {
            "extra_qalys": qalys,
            "extra_cost": cost,
            "extra_net_benefit": net,
            "qaly_change": qalys / uniform["qalys_gained"],
            "cost_change": cost / uniform["cost"],
            "break_even_price": (net + found["risk_test_cost"]) / found["risk_tests"],
            "cost_neutral_price": (found["risk_test_cost"] - cost) / found["risk_tests"],
        }


def _menus(programme: Programme, strategies: np.ndarray) -> dict[str, object]:
    """What is left of the gain in net benefit, before the risk test is paid for, with few schedules."""
    threshold, (cost, qalys) = programme.scope.number("willingness_to_pay"), programme.judged()
    net = (threshold * qalys - cost) * programme.groups.share
    menus = {str(size): best_menu(net, size) for size in _MENUS} | {"any": list(range(1, len(cost)))}
    offered, rows = [], []
    for menu in ([0, *each] for each in menus.values()):
        advice = np.array(menu)[preferred(cost[menu], qalys[menu], threshold)]
        shares = np.bincount(advice, programme.groups.share)
        used = [at for at in np.argsort(-shares, kind="stable") if shares[at] > 0]
        offered.append("; ".join(f"{strategies[at]} ({shares[at]:.0%})" for at in used[:6]))
        offered[-1] += f"; and {len(used) - 6} more" * (len(used) > 6)
        found = _against_uniform(programme, advice)
        rows.append([found["extra_qalys"], found["extra_cost"] - found["risk_test_cost"]])
    extra_qalys, extra_cost = np.array(rows).T
    gain = threshold * extra_qalys - extra_cost
    variables = {"offered": offered, "extra_qalys": extra_qalys, "extra_cost": extra_cost, "gain": gain}
    variables["share_of_gain"] = gain / gain[-1] if gain[-1] > 0 else gain * np.nan
    return {
        "menu": ("menu", list(menus)),
        **{f"menu_{key}": ("menu", each) for key, each in variables.items()},
    }


@dataclass(frozen=True)
class _Job:
    study: Study
    free: tuple[str, ...]
    choices: list[Choice]
    groups: Groups
    uniform: int
    advice: list[Advice]

    def __call__(self) -> Work:
        model = GroupModel(self.study, self.groups, self.choices, self.free)
        scope, lanes = Scope(self.study.inputs, self.free), len(np.unique(self.groups.mortality_risk))

        def work(draws: Draws, first: int, advance: Advance, threads: int | None) -> Floats:
            runs = model.run(
                draws, label=lambda at: f"draw {first + at // lanes + 1}", advance=advance, threads=threads
            )
            gains = []
            for at, outcomes in enumerate(runs):
                draw = {name: values[at] for name, values in draws.items()}
                programme = Programme(self.groups, outcomes, self.uniform, scope, draw)
                found = [_against_uniform(programme, advice) for advice in self.advice]
                gains.append([[each[name] for name in GAINS] for each in found])
            return np.moveaxis(np.array(gains), 0, -1)

        return work


def _uncertain(
    study: Study,
    choices: list[Choice],
    programme: Programme,
    advice: dict[str, Advice],
    draws: int,
    seed: int,
    scheduler: str | None,
) -> xr.DataArray:
    """The advice is fixed before the truth is known, so each draw is judged on the base case's advice."""
    values = sample(uncertainty(study), draws, seed)
    used = np.unique([0, programme.uniform, *np.concatenate(list(advice.values()))])
    given = [np.searchsorted(used, each) for each in advice.values()]
    job = _Job(study, tuple(values), [choices[at] for at in used], programme.groups, programme.uniform, given)
    with working(f"{draws:,} draws") as advance:
        found = in_chunks(job, values, 16, scheduler, advance)
    coordinates = {"policy": list(advice), "gain": list(GAINS), "draw": np.arange(1, draws + 1)}
    return xr.DataArray(found, coordinates, tuple(coordinates))
