"use strict";

const WIDTH = 560;
const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;
const figure = (value) =>
  value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function ticks(low, high) {
  const rough = (high - low) / 4 || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= rough);
  const first = Math.floor(low / step);
  const count = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

function dateAfter(firstDate, days) {
  return new Date(Date.parse(firstDate) + days * 86400000).toISOString().slice(0, 10);
}

function lineChart(title, firstDate, series, height = 250) {
  const [left, right, top, bottom] = [52, WIDTH - 10, 28, height - 22];
  const days = series[0].values.length;
  const levels = ticks(0, Math.max(...series.map(({ values }) => values.reduce((a, b) => Math.max(a, b), 0))));
  const x = (day) => left + ((right - left) * day) / Math.max(days - 1, 1);
  const y = (value) => bottom - ((bottom - top) * value) / levels.at(-1);
  const chart = shape("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": title });
  for (const level of levels) {
    chart.append(
      shape("line", { x1: left, x2: right, y1: y(level), y2: y(level), stroke: "var(--rule)" }),
      shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, figure(level)),
    );
  }
  for (const [share, anchor] of [[0, "start"], [0.5, "middle"], [1, "end"]]) {
    const day = Math.round(share * (days - 1));
    chart.append(shape("text", { x: x(day), y: height - 5, "text-anchor": anchor }, dateAfter(firstDate, day)));
  }
  const legend = shape("text", { x: left, y: 14 });
  for (const { name, values, colour, filled } of series) {
    const points = Array.from(values, (value, day) => `${x(day).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    chart.append(
      filled
        ? shape("polygon", { points: `${left},${bottom} ${points} ${right},${bottom}`, fill: colour, opacity: 0.55 })
        : shape("polyline", { points, fill: "none", stroke: colour, "stroke-width": 1.7, "stroke-linejoin": "round" }),
    );
    legend.append(shape("tspan", { style: `fill: ${colour}` }, "■ "), `${name}\u2003`);
  }
  const readout = shape("text", { x: right, y: top - 2, "text-anchor": "end" });
  chart.addEventListener("pointermove", (event) => {
    const box = chart.getBoundingClientRect();
    const along = (((event.clientX - box.left) / box.width) * WIDTH - left) / (right - left);
    const day = Math.min(Math.max(Math.round(along * (days - 1)), 0), days - 1);
    readout.textContent = `${dateAfter(firstDate, day)}: ${series.map(({ values }) => figure(values[day])).join(" · ")}`;
  });
  chart.addEventListener("pointerleave", () => readout.replaceChildren());
  chart.append(legend, readout);
  return chart;
}

function gateChart(rows) {
  const [left, right, rowHeight] = [14, WIDTH - 18, rows.length > 5 ? 32 : 52];
  const height = rows.length * rowHeight + 24;
  const clamp = (value) => Math.min(Math.max(value, -1), 1);
  const marks = rows.flatMap((row) => [row.lower, row.upper, row.margin, row.realised]).filter(Number.isFinite).map(clamp);
  const levels = ticks(Math.min(0, ...marks), Math.max(0.01, ...marks));
  const x = (value) => left + ((right - left) * (clamp(value) - levels[0])) / (levels.at(-1) - levels[0]);
  const chart = shape("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": "Bounds against the margin" });
  for (const level of levels) {
    chart.append(
      shape("line", { x1: x(level), x2: x(level), y1: 0, y2: height - 20, stroke: "var(--rule)" }),
      shape("text", { x: x(level), y: height - 5, "text-anchor": "middle" }, percent(level, levels[1] - levels[0] < 0.01 ? 1 : 0)),
    );
  }
  rows.forEach((row, index) => {
    const y = index * rowHeight + 23;
    const label = row.label.length > 70 ? `${row.label.slice(0, 69)}…` : row.label;
    chart.append(
      shape("text", { x: left + 4, y: y - 10 }, label),
      shape("text", { x: right - 4, y: y - 10, "text-anchor": "end" }, row.note),
    );
    if (row.saving !== undefined) {
      const colour = row.lower >= row.margin ? "var(--good)" : "var(--warn)";
      const range = shape("title", {}, `${percent(row.saving)}, from ${percent(row.lower)} to ${percent(row.upper)}; margin ${percent(row.margin)}`);
      chart.append(
        shape("line", { x1: x(row.lower), x2: x(row.upper), y1: y, y2: y, stroke: colour, "stroke-width": 5, opacity: 0.5 }, range),
        shape("circle", { cx: x(row.saving), cy: y, r: 4.5, fill: colour }),
        shape("line", { x1: x(row.margin), x2: x(row.margin), y1: y - 7, y2: y + 7, stroke: "var(--bad)", "stroke-width": 2 }),
      );
    }
    if (row.realised !== undefined) {
      const diamond = { d: `M${x(row.realised)} ${y - 6}l6 6-6 6-6-6z`, fill: "var(--policy)" };
      chart.append(shape("path", diamond, shape("title", {}, `Realised: ${percent(row.realised)}`)));
    }
  });
  return chart;
}
