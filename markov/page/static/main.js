// Follows the server's state, and keeps the result on show either current or marked as out of date.

import { downloads, drawJobs, startAnalyses } from "./analyses.js";
import { draw } from "./blocks.js";
import { choose, copy, startChooser } from "./chooser.js";
import { ask, button, byId, element, fill, message, note, problemLine, Refusal } from "./dom.js";
import { clear, loadControls, movable, signature, startWhatIf, whatIf } from "./what_if.js";

const POLL = 500; // milliseconds
let state = {}; // the server's
let choosing = false;
let view = null, page = null; // the analysis on show, or null for the live answer; and its page
let awaited = null; // the analysis to show when it is done
const problems = { connection: [], action: [], view: [] };
const wanted = { view: false, controls: false };
let busy = false, drawnWidth = 0, prepared = "", polls = 0, latestPoll = 0;

const isStale = (job) =>
  state.problems.length > 0 || job.version !== state.version || signature(job.what_if) !== signature(whatIf);

function problemsOf(error) {
  if (!(error instanceof Refusal)) console.error(error);
  return error.problems ?? [{ sheet: "", cell: "", cause: `The page failed: ${error}.`, remedy: "Reload it." }];
}

async function attempt(action) {
  problems.action = await action().then(() => [], problemsOf);
  drawState();
}

function staleness() {
  if (problems.connection.length) return "Out of date: the page has lost touch with the workbench.";
  if (state.problems.length) return "Out of date: this is the last good result, from before the mistake.";
  if (problems.view.length) return "Out of date: this is the last result that could be worked out.";
  const job = state.jobs[view];
  return job && isStale(job) ? "Out of date: the workbook or the what-if has changed. Run it again." : "";
}

function drawState() {
  const mistakes = choosing ? [] : state.problems ?? [];
  const alerts = [[problems.connection, "The page cannot follow the workbook."], [problems.action, "That did not work."],
    [mistakes, `The study has ${mistakes.length > 1 ? `${mistakes.length} mistakes` : "a mistake"}. Correct and save it, and the page will follow.`]];
  fill(byId("alerts"), alerts.map(([list, heading]) => list.length > 0 && message("problem", heading, list.map(problemLine))));
  if (!("source" in state)) return;
  byId("starting").hidden = true;
  byId("chooser").hidden = !choosing;
  byId("desk").hidden = choosing || !state.version;
  byId("source").textContent = !state.source ? "" : state.bundled ? `Example: ${state.source}` : `Following ${state.source}`;
  byId("edit").hidden = !state.workbook;
  byId("copy").hidden = !state.bundled;
  byId("choose").hidden = !state.source;
  byId("choose").textContent = choosing ? "Back to the study" : "Another study";
  if (!state.source) return;
  const before = state.before.length ? [note(`Before, without any what-if: ${state.before.join(" ")}`)] : [];
  fill(byId("changes"), state.changes.length > 0 && !mistakes.length &&
    message("news", "The workbook was saved.", [...state.changes, ...before]));
  const done = Object.keys(state.jobs).filter((name) => state.jobs[name].status === "done");
  fill(byId("views"), [null, ...done].map((name) =>
    button(name ?? "Live answer", () => show(name), { "aria-current": name === view ? "true" : null })),
  element("a", { href: "#analyses-card" }, "Analyses and report ↓"));
  const stale = staleness();
  byId("result").classList.toggle("stale", Boolean(stale));
  fill(byId("stale"), stale && message("problem", stale, problems.view.map(problemLine)));
  fill(byId("downloads"), state.jobs[view] ? downloads(view, state.jobs[view]) : []);
  byId("echo").textContent = stale || (byId("blocks").querySelector(".lead")?.textContent ?? "");
  drawJobs(state.jobs, isStale, (name) => show(name, true));
}

function drawResult({ pages, at, blocks, warnings }) {
  fill(byId("warnings"), warnings.length > 0 &&
    message("warning", warnings.length > 1 ? `${warnings.length} warnings` : "Warning", warnings.map(problemLine)));
  fill(byId("pages"), pages.map((name, index) =>
    button(name, () => { page = name; update(); }, { "aria-current": index === at ? "page" : null })));
  draw(byId("blocks"), blocks);
}

// One request at a time: while a slider moves, only its latest place is asked for.
async function update(controls = false) {
  Object.assign(wanted, { view: true, controls: wanted.controls || controls });
  if (busy) return;
  busy = true;
  byId("result").setAttribute("aria-busy", "true");
  while (wanted.view) {
    const [reload, asked, opening] = [wanted.controls, view, state.opening];
    wanted.view = wanted.controls = false;
    try {
      if (reload) await loadControls();
      drawnWidth = byId("blocks").clientWidth;
      const result = await ask(asked ? `jobs/${asked}/view` : "answer", { what_if: whatIf, movable, page, width: drawnWidth });
      if (asked === view && opening === state.opening) drawResult(result);
      problems.view = [];
    } catch (error) {
      problems.view = problemsOf(error);
    }
    drawState();
  }
  busy = false;
  byId("result").setAttribute("aria-busy", "false");
  const shape = JSON.stringify([state.opening, state.version, movable, whatIf.scenarios, whatIf.schedules]);
  if (shape !== prepared) ask("prepare", { what_if: whatIf, movable }).then(() => {}, () => {});
  prepared = shape;
}

function show(name, focus = false) {
  [view, page] = [name, null];
  drawResult({ pages: [], blocks: [], warnings: [] });
  drawState();
  update();
  if (focus) {
    byId("result").focus({ preventScroll: true });
    byId("views").scrollIntoView({ block: "end" });
  }
}

async function poll() {
  const [number, earlier] = [++polls, () => number < latestPoll];
  let fresh;
  try {
    fresh = await ask("state");
  } catch (error) {
    problems.connection = problemsOf(error);
    return drawState();
  }
  if (earlier()) return;
  const [reopened, saved] = [fresh.opening !== state.opening, fresh.version !== state.version];
  [state, latestPoll, problems.connection] = [fresh, number, []];
  if (reopened) {
    clear();
    [movable.length, view, page, awaited, choosing, problems.view] = [0, null, null, null, !state.source, []];
    drawResult({ pages: [], blocks: [], warnings: [] });
    document.title = [state.source?.split(/[\\/]/).at(-1), "Markov workbench"].filter(Boolean).join(" – ");
    if (choosing) choose({});
  }
  drawState();
  if (!state.version) return;
  if (reopened || saved) update(true);
  if (view && state.jobs[view]?.status !== "done") show(null);
  if (state.jobs[awaited]?.status === "done") {
    show(awaited, !byId("what-if").contains(document.activeElement));
    awaited = null;
  }
}

function opened() {
  byId("chooser").hidden = true;
  byId("starting").hidden = false;
  return poll();
}

startWhatIf((controls) => {
  if (view) [view, page] = [null, null];
  update(controls);
});
startChooser(attempt, opened);
byId("edit").onclick = () => attempt(() => ask("edit", {}));
byId("copy").onclick = () => copy(state.source, "");
byId("choose").onclick = () => {
  choosing = !choosing;
  if (choosing) choose({});
  else attempt(async () => {});
};
new ResizeObserver(() => {
  const width = byId("blocks").clientWidth;
  if (width && !busy && state.version && Math.abs(width - drawnWidth) > 20) update();
}).observe(byId("blocks"));
attempt(() => startAnalyses(async (name) => {
  await poll();
  awaited = name;
}));
for (;;) {
  await poll();
  await new Promise((resolve) => setTimeout(resolve, POLL));
}
