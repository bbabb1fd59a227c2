// Draws the blocks of a report, as markov/report/renderers/web.py describes them.

import { element, message, note } from "./dom.js";

const CHART = {
  displaylogo: false,
  displayModeBar: true,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { filename: "chart", scale: 3 },
};

function text({ text, style }) {
  if (style === "warning") return message("warning", text);
  const tag = { title: "h1", heading: "h2" }[style] ?? "p";
  return element(tag, { className: ["lead", "note"].includes(style) ? style : "" }, text);
}

function table({ title, note: remark, columns, rows }) {
  const heads = columns.map(({ heading, text }) => element("th", { scope: "col", className: text ? "text" : "" }, heading));
  const body = rows.map(({ cells, fills, marked }) =>
    element("tr", { className: marked ? "marked" : "" }, cells.map((value, at) => {
      const className = (columns[at].text ? "text" : "") + (value.length > 45 ? " long" : "");
      const cell = element(at ? "td" : "th", at ? { className } : { className, scope: "row" }, value,
        marked && !at && element("span", { className: "unseen" }, " (highlighted)"));
      cell.style.background = fills[at];
      return cell;
    })));
  const grid = element("table", {}, element("thead", {}, element("tr", {}, heads)), element("tbody", {}, body));
  return element("figure", {}, title && element("figcaption", {}, title),
    element("div", { className: "scroll", tabIndex: 0, role: "region", "aria-label": title || "Table" }, grid),
    remark && note(remark));
}

const picture = ({ source, title }) => element("figure", {}, element("img", { src: source, alt: title }));

export function draw(parent, blocks) {
  parent.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  const charts = [];
  const chart = (block) => {
    charts.push([element("div", { className: "chart" }), block]);
    charts.at(-1)[0].style.height = `${block.layout.height}px`;
    return element("figure", {}, element("figcaption", {}, block.title), charts.at(-1)[0]);
  };
  parent.replaceChildren(...blocks.map((block) => ({ text, table, picture, chart })[block.kind](block)));
  for (const [place, { data, layout }] of charts) Plotly.newPlot(place, data, layout, CHART);
}
