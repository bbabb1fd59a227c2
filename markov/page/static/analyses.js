// A button for each analysis, with its options, its progress and its files.

import { ask, button, byId, element, fill, message, note, problemLine } from "./dom.js";
import { whatIf } from "./what_if.js";

const cards = new Map();

export const downloads = (name, job) =>
  job.files.map((file) =>
    element("a", { className: "button", href: `jobs/${name}/files/${encodeURIComponent(file)}` }, `Download ${file}`));

function field(analysis, { name, flag, shape, help, form, default: usual }) {
  const id = `${analysis}-${name}`;
  const title = flag.slice(2, 3).toUpperCase() + flag.slice(3).replaceAll("-", " ");
  const several = shape === "many" || shape === "ranges";
  const boxes = shape === "switch" ? [element("input", { id, type: "checkbox", checked: Boolean(usual) })]
    : shape === "two" ? [element("input", { id }), element("input", { "aria-label": `${title}, the second` })]
    : [element(several ? "textarea" : "input", { id, placeholder: String(usual === "" ? form : usual) })];
  const read = () => boxes.flatMap((box) => (shape === "switch" ? (box.checked ? "yes" : "no") : box.value.split("\n")));
  const parts = [element("label", { htmlFor: id }, title), note(help + (several ? " One on each line." : "")),
    element("div", { className: "row" }, boxes)];
  return { name, read, parts };
}

export async function startAnalyses(onStart) {
  for (const { name, summary, options } of await ask("analyses")) {
    const fields = options.map((option) => field(name, option));
    const card = { refused: [], running: false, status: element("div"), progress: element("div") };
    card.button = button("Run", async () => {
      const given = Object.fromEntries(fields.map(({ name, read }) => [name, read()]));
      const starting = !card.running;
      card.refused = await ask(starting ? `jobs/${name}` : `jobs/${name}/stop`, { options: given, what_if: whatIf })
        .then(() => [], (error) => error.problems);
      onStart(starting && !card.refused.length ? name : null);
    });
    card.status.setAttribute("role", "status");
    cards.set(name, card);
    byId("analyses").append(element("li", { id: `analysis-${name}` },
      element("div", { className: "row" }, element("h3", {}, name), card.button),
      note(summary.replace(/ Exits \d.*/, "")),
      fields.length > 0 && element("details", {}, element("summary", {}, "Options"), fields.flatMap(({ parts }) => parts)),
      card.progress, card.status));
  }
}

export function drawJobs(jobs, isStale, show) {
  for (const [name, card] of cards) {
    const job = jobs[name] ?? {};
    card.running = job.status === "running";
    card.button.textContent = card.running ? "Stop" : "Run";
    card.button.className = card.running ? "" : "main";
    card.button.setAttribute("aria-label", `${card.button.textContent} ${name}`);
    fill(card.progress, card.running && [
      element("progress", { "aria-label": `Progress of ${name}`, ...(job.share ? { value: job.share } : {}) }),
      note(job.share ? `${job.doing}: ${Math.round(100 * job.share)}%` : `${job.doing}…`)]);
    const problems = card.refused.length ? card.refused : job.problems ?? [];
    fill(card.status,
      problems.length > 0 && message("problem", "It could not be run.", problems.map(problemLine)),
      job.status === "stopped" && note("Stopped."),
      job.status === "done" && element("div", { className: "row wrap" }, button("Show the result", () => show(name)),
        note(isStale(job) ? "Out of date." : "Done.")));
  }
}
