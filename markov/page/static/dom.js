// Elements and requests. Text enters the page only as text nodes, so it can never become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "role") value == null || made.setAttribute(name, value);
    else made[name] = value;
  }
  made.append(...children.flat().filter((child) => child || child === 0));
  return made;
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

export const note = (text) => element("p", { className: "note" }, text);

// Leaves what is already there alone, and otherwise keeps the keyboard's place.
export function fill(parent, ...children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML === parent.innerHTML) return;
  const stops = () => [...parent.querySelectorAll("button, a")];
  const focused = stops().indexOf(document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  if (focused >= 0) (stops()[focused] ?? stops().at(-1))?.focus();
}

export const message = (style, heading, lines = []) =>
  element("div", { className: `message ${style}` }, element("strong", {}, heading),
    element("ul", {}, lines.map((line) => element("li", {}, line))));

export function problemLine({ sheet, cell, cause, remedy }) {
  const place = cell ? `${sheet}, cell ${cell}` : sheet.replace(/^--(set )?/, "");
  return [place && element("b", {}, `${place}: `), `${cause} ${remedy}`];
}

export class Refusal extends Error {
  constructor(problems) {
    super();
    this.problems = problems;
  }
}

// Throws only a Refusal, so that whatever goes wrong can be shown.
export async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const failure = (cause, remedy) => new Refusal([{ sheet: "", cell: "", cause, remedy }]);
  const response = await fetch(path, body && post).catch(() => null);
  if (!response || response.status === 403) {
    throw failure("The workbench is no longer running.", "Start it again, and use the page that it opens.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  throw answer?.problems ? new Refusal(answer.problems) : failure("The workbench failed.", "Its window has the details.");
}
