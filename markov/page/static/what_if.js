// The controls that change the study without touching the workbook.

import { ask, button, byId, element, fill, note } from "./dom.js";

export const whatIf = { values: {}, scenarios: [], schedules: [] };
export const movable = [];
let inputs = new Map();
let changed = () => {};

const option = (value, text = value) => element("option", { value }, text);
const span = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);

// The same for the same changes, in whatever order they were made.
export const signature = ({ values, scenarios, schedules }) =>
  JSON.stringify([Object.entries(values).sort(), scenarios, schedules]);

export function clear() {
  Object.assign(whatIf, { values: {}, scenarios: [], schedules: [] });
}

function slider({ name, low, high, value }) {
  const whole = Number.isInteger(Number(value)) && Number(value) >= 5;
  const step = Math.max(10 ** Math.floor(Math.log10((high - low) / 100)), whole ? 1 : 0);
  const made = element("input", { type: "range", "aria-label": `${name}, slider` });
  return Object.assign(made, { min: Math.floor(low / step) * step, max: high, step, value: whatIf.values[name] ?? value });
}

function control(name, at) {
  // An input that has left the workbook keeps its control, so that its change can still be undone.
  const input = inputs.get(name) ?? { name, value: "", choices: [], description: "No longer in the study." };
  const id = `input-${at}`;
  const field = input.choices.length
    ? element("select", { id }, input.choices.map((choice) => option(choice)))
    : element("input", { id, spellcheck: false, autocomplete: "off" });
  const range = "low" in input && slider(input);
  const undo = button(`Back to ${input.value.slice(0, 12)}`, () => (set(input.value), field.focus()), { className: "quiet" });
  const box = element("div", { className: "control" },
    element("div", { className: "row" }, element("label", { htmlFor: id }, name), undo),
    note([input.description, input.unit && `(${input.unit})`].filter(Boolean).join(" ")),
    element("div", { className: "row" }, range, field));
  const show = () => {
    field.value = whatIf.values[name] ?? input.value;
    undo.hidden = !box.classList.toggle("moved", Object.hasOwn(whatIf.values, name));
    if (range && Number.isFinite(Number(field.value))) range.value = field.value;
  };
  const set = (value) => {
    if (value === input.value || value === "") delete whatIf.values[name];
    else whatIf.values[name] = value;
    show();
    changed();
  };
  field.onchange = () => set(field.value.trim());
  if (range) range.oninput = () => set(String(Number(Number(range.value).toPrecision(12))));
  show();
  return box;
}

function drawControls() {
  const focused = byId("controls").contains(document.activeElement) && document.activeElement.id;
  byId("controls").replaceChildren(...movable.map(control));
  if (focused) byId(focused)?.focus();
  const others = [...inputs.values()].filter(({ name }) => !movable.includes(name));
  byId("add").replaceChildren(...["Parameters", "Settings"].map((label) =>
    element("optgroup", { label }, others.filter(({ group }) => group === label).map(({ name, description }) =>
      option(name, description ? `${name}: ${description.slice(0, 60)}` : name)))));
}

function drawSchedules() {
  fill(byId("schedules"), whatIf.schedules.map((schedule) =>
    element("li", {}, schedule, button("Remove", () => {
      whatIf.schedules = whatIf.schedules.filter((other) => other !== schedule);
      drawSchedules();
      changed();
    }, { className: "quiet", "aria-label": `Remove ${schedule}` }))));
}

export async function loadControls() {
  const offered = await ask("controls", { what_if: whatIf });
  inputs = new Map(offered.inputs.map((input) => [input.name, input]));
  if (!movable.length) movable.push(...offered.first.filter((name) => inputs.has(name)));
  drawControls();
  const scenarios = [...new Set([...offered.scenarios, ...whatIf.scenarios])];
  byId("scenario-field").hidden = !scenarios.length;
  byId("scenario").replaceChildren(option("", "None"), ...scenarios.map((name) => option(name)));
  byId("scenario").value = whatIf.scenarios[0] ?? "";
  byId("schedule").hidden = !offered.tests.length;
  fill(byId("test"), offered.tests.map(([name, meaning]) => option(name, meaning ? `${name}: ${meaning}` : name)));
  drawSchedules();
}

// `onChange(true)` asks for the controls to be loaded again as well.
export function startWhatIf(onChange) {
  changed = onChange;
  for (const [id, age] of [["from", 50], ["to", 75]]) {
    fill(byId(id), span(18, 100).map((years) => option(years)));
    byId(id).value = age;
  }
  fill(byId("every"), span(1, 20).map((years) => option(years, years > 1 ? `${years} years` : "year")));
  byId("every").value = 5;
  byId("add-input").onclick = () => {
    if (!byId("add").value) return;
    movable.push(byId("add").value);
    drawControls();
    byId(`input-${movable.length - 1}`).focus();
    changed();
  };
  byId("scenario").onchange = ({ target }) => {
    whatIf.scenarios = target.value ? [target.value] : [];
    changed(true);
  };
  byId("schedule").onsubmit = (event) => {
    event.preventDefault();
    const [test, from, to, every] = ["test", "from", "to", "every"].map((id) => byId(id).value);
    whatIf.schedules = [...new Set([...whatIf.schedules, `${test} ${from}-${to}, ${every}`])];
    drawSchedules();
    changed();
  };
  byId("reset").onclick = () => (clear(), changed(true));
}
