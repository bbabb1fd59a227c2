// Choosing a workbook, or copying a bundled study.

import { ask, button, byId, element, fill, note } from "./dom.js";

let attempt, opened;

// A folder is listed; anything else is opened as the study.
export const choose = (asked) => attempt(async () => {
  const { folder } = await ask("choose", asked);
  if (!folder) return opened();
  const entry = (kind) => ([name, path]) =>
    element("li", {}, button(name, () => choose({ path }), { className: "quiet", title: path }), note(kind));
  byId("path").value = byId("destination").textContent = folder.path;
  fill(byId("places"), folder.places.map(([name, path]) => button(name, () => choose({ path }), { title: path })),
    folder.is_study && button("Open the CSV files here", () => choose({ path: folder.path, as_study: true }),
      { className: "main", title: folder.path }));
  fill(byId("entries"), folder.workbooks.map(entry("Workbook")), folder.folders.map(entry("Folder")));
  fill(byId("bundled"), folder.bundled.map(([name, description]) =>
    element("li", {}, element("div", {}, element("b", {}, name), note(description)),
      button("Copy and open", () => copy(name, byId("destination").textContent), { "aria-label": `Copy and open ${name}` }))));
});

export const copy = (study, folder) => attempt(async () => {
  await ask("copy", { study, folder });
  opened();
});

export function startChooser(onAttempt, onOpen) {
  [attempt, opened] = [onAttempt, onOpen];
  byId("path-form").onsubmit = (event) => {
    event.preventDefault();
    choose({ path: byId("path").value });
  };
}
