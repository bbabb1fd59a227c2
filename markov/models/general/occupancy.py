"""What targets can count in a general model, beside its outcomes."""

from dataclasses import replace

from markov.engine.model import OUTSIDE, Flow, Model, Outcome, Reward, Step
from markov.formulas.tree import ONE
from markov.study.files.sheet import key


def with_occupancy(model: Model) -> Model:
    """A general model that also counts the years in each state, years alive, and entries to each state."""
    names = [key(state.health_state) for state in model.states]

    def counting(step: Step) -> Step:
        if step.kind != "count":
            return replace(step, flows=tuple(map(entering, step.flows)))
        earned, flows = {flow.source: flow.rewards for flow in step.flows}, []
        for at, state in enumerate(model.states):
            years = [f"years_in_{names[at]}", *([] if state.dead else ["years_alive"])]
            flows.append(Flow(at, at, ONE, (*earned.get(at, ()), *(Reward(name, ONE) for name in years))))
        return replace(step, flows=tuple(flows))

    def entering(flow: Flow) -> Flow:
        if flow.source == OUTSIDE or names[flow.source] == names[flow.target]:
            return flow
        return flow._replace(rewards=(*flow.rewards, Reward(f"entries_to_{names[flow.target]}", ONE)))

    added = [f"{what}_{name}" for name in dict.fromkeys(names) for what in ("years_in", "entries_to")]
    added.append("years_alive")
    if any(outcome.name in added for outcome in model.outcomes):  # the study counts these itself
        return model
    return replace(model.edited(counting), outcomes=(*model.outcomes, *map(Outcome, added)))
