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

function legend(series, x) {
  const text = shape("text", { x, y: 14 });
  for (const { name, colour } of series) {
    const swatch = shape("tspan", {}, "■ ");
    swatch.style.fill = colour;
    text.append(swatch, `${name}\u2003`);
  }
  return text;
}

function gridLines(levels, y, left, right) {
  return levels.flatMap((level) => [
    shape("line", { x1: left, x2: right, y1: y(level), y2: y(level), stroke: "var(--rule)" }),
    shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, figure(level)),
  ]);
}

// The runs of places at which there is a value.
function runs(values) {
  const found = [];
  values.forEach((value, place) => {
    if (!Number.isFinite(value)) return;
    if (found.at(-1)?.at(-1) === place - 1) found.at(-1).push(place);
    else found.push([place]);
  });
  return found;
}

// `dates` is a list, or the first of a run of days. A null or NaN leaves a gap in its line.
// A series is drawn as a line, or `filled` down to zero or to its `lows`, or as `dots`.
// The axis reaches at least `reach`.
function lineChart(title, dates, series, height = 250, reach = 0) {
  const [left, right, top, bottom] = [52, WIDTH - 10, 32, height - 22];
  const count = Math.max(...series.map(({ values }) => values.length));
  const dateAt = (place) => (Array.isArray(dates) ? dates[place] : dateAfter(dates, place));
  const known = series.flatMap(({ values }) => Array.from(values).filter(Number.isFinite));
  const levels = ticks(known.reduce((a, b) => Math.min(a, b), 0), known.reduce((a, b) => Math.max(a, b), reach));
  const x = (place) => left + ((right - left) * place) / Math.max(count - 1, 1);
  const y = (value) => bottom - ((bottom - top) * (value - levels[0])) / (levels.at(-1) - levels[0]);
  const chart = shape("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": title }, ...gridLines(levels, y, left, right));
  if (!count) return chart;
  const labelled = new Map([[count >> 1, "middle"], [count - 1, "end"], [0, "start"]]);
  for (const [place, anchor] of labelled) {
    chart.append(shape("text", { x: x(place), y: height - 5, "text-anchor": anchor }, dateAt(place)));
  }
  for (const { values, lows, colour, filled, dashed, dots } of series) {
    for (const run of dots ? runs(values).flat().map((place) => [place]) : runs(values)) {
      const points = run.map((place) => `${x(place).toFixed(1)},${y(values[place]).toFixed(1)}`).join(" ");
      const stroke = { fill: "none", stroke: colour, "stroke-width": 1.7, "stroke-linejoin": "round", "stroke-dasharray": dashed ? "4 3" : "none" };
      const base = () => (lows ? run.toReversed() : [run.at(-1), run[0]]).map((place) => `${x(place)},${y(lows?.[place] ?? 0)}`).join(" ");
      if (run.length === 1) chart.append(shape("circle", { cx: x(run[0]), cy: y(values[run[0]]), r: dots ? 4 : 2.5, fill: colour }));
      else if (!filled) chart.append(shape("polyline", { points, ...stroke }));
      else chart.append(shape("polygon", { points: `${points} ${base()}`, fill: colour, opacity: 0.55 }));
    }
  }
  const readout = shape("text", { x: right, y: top - 4, "text-anchor": "end" });
  chart.addEventListener("pointermove", (event) => {
    const box = chart.getBoundingClientRect();
    const along = (((event.clientX - box.left) / box.width) * WIDTH - left) / (right - left);
    const place = Math.min(Math.max(Math.round(along * (count - 1)), 0), count - 1);
    const figures = series.map(({ values, lows }) => (Number.isFinite(values[place]) ? (lows ? `${figure(lows[place])}–` : "") + figure(values[place]) : "–"));
    readout.textContent = `${dateAt(place)}: ${figures.join(" · ")}`;
  });
  chart.addEventListener("pointerleave", () => readout.replaceChildren());
  chart.append(legend(series, left), readout);
  return chart;
}

function gateChart(rows) {
  const [left, right, rowHeight] = [22, WIDTH - 22, rows.length > 5 ? 32 : 52];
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

// Horizontal bars from zero. Each row has a label, a value, a colour and a note.
function barChart(title, rows) {
  const most = Math.max(...rows.map(({ value }) => value)) || 1;
  const chart = shape("svg", { viewBox: `0 0 ${WIDTH} ${rows.length * 62}`, role: "img", "aria-label": title });
  rows.forEach(({ label, value, colour, note }, index) => {
    const [y, width] = [index * 62 + 28, ((WIDTH - 60) * value) / most];
    chart.append(
      shape("text", { x: 0, y: y - 6 }, label),
      shape("text", { x: WIDTH, y: y - 6, "text-anchor": "end" }, note),
      shape("rect", { x: 0, y, width, height: 24, rx: 3, fill: colour }),
      shape("text", { x: width + 6, y: y + 16 }, figure(value)),
    );
  });
  return chart;
}

// A figure against a share. Each point has x, y and a title, and is drawn larger if `marked`.
// `gap` draws a dashed line at one x, between two heights.
function curveChart(title, [xName, yName], series, gap, height = 230) {
  const [left, right, top, bottom] = [62, WIDTH - 22, 30, height - 36];
  const all = series.flatMap(({ points }) => points);
  const shares = ticks(Math.min(...all.map((point) => point.x)) - 1e-4, Math.max(...all.map((point) => point.x)));
  const levels = ticks(0, Math.max(...all.map((point) => point.y)));
  const x = (share) => left + ((right - left) * (share - shares[0])) / (shares.at(-1) - shares[0]);
  const y = (value) => bottom - ((bottom - top) * value) / levels.at(-1);
  const digits = Math.max(Math.ceil(-Math.log10(100 * (shares[1] - shares[0])) - 1e-6), 0);
  const chart = shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": title },
    ...gridLines(levels, y, left, right),
    ...shares.map((share) => shape("text", { x: x(share), y: bottom + 16, "text-anchor": "middle" }, percent(share, digits))),
    shape("text", { x: (left + right) / 2, y: height - 3, "text-anchor": "middle" }, xName),
    shape("text", { x: right, y: 14, "text-anchor": "end" }, yName),
    legend(series, left),
  );
  if (gap) {
    const ends = { x1: x(gap.x), x2: x(gap.x), y1: y(gap.from), y2: y(gap.to) };
    chart.append(shape("line", { ...ends, stroke: "var(--text)", "stroke-width": 1.5, "stroke-dasharray": "3 3" }));
  }
  for (const { points, colour } of series) {
    const line = points.map((point) => `${x(point.x).toFixed(1)},${y(point.y).toFixed(1)}`).join(" ");
    chart.append(
      shape("polyline", { points: line, fill: "none", stroke: colour, "stroke-width": 2 }),
      ...points.map((point) => shape("circle", { cx: x(point.x), cy: y(point.y), r: point.marked ? 5.5 : 3, fill: colour }, shape("title", {}, point.title))),
    );
  }
  return chart;
}

// The suppliers' table, as the report and the console both show it: [title, cell, class].
function supplierColumns(period) {
  return [
    ["Supplier", ({ supplier }) => supplier || "Not named"],
    ["Lines", ({ lines }) => figure(lines), "number"],
    [`Promised, in ${period}s`, ({ promised }) => figure(promised), "number"],
    ["Taken", ({ taken }) => figure(taken), "number"],
    ["On time", ({ on_time }) => percent(on_time, 0), "number"],
    ["Share delivered", ({ fill }) => percent(fill, 0), "number"],
    [`Cost of lateness, a ${period}`, ({ lateness_cost }) => figure(lateness_cost), "number"],
    ["Of its SKUs' cost", ({ lateness_cost, cost }) => (cost ? percent(lateness_cost / cost, 0) : "–"), "number"],
  ];
}

function supplierHint(period) {
  return `From the receipts. The cost is what a rule that is tuned for these deliveries spends each ${period}, beyond one whose orders all come whole and on time.`;
}
