// One SKU: its forecast, stock, orders and policy.

const times = (lift) => (Number.isFinite(lift) ? `×${lift >= 9.95 ? figure(lift) : lift.toFixed(2)}` : "–");
const isNotable = (lift, least) => Math.abs(Math.log(lift)) > least;

// One SKU's rows of the tables that `packing.packed` wrote, by name.
async function unpack({ widths, skusPerChunk, chunks }, place) {
  const bytes = Uint8Array.from(atob(chunks[Math.floor(place / skusPerChunk)]), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const numbers = new Float32Array(await new Response(stream).arrayBuffer());
  let start = (place % skusPerChunk) * widths.reduce((total, [, width]) => total + width, 0);
  return Object.fromEntries(widths.map(([name, width]) => [name, Array.from(numbers.subarray(start, (start += width)))]));
}

function policyPanel(heading, [index, values]) {
  const { name, explanation, source, proposer, forecaster } = state.view.policies[index];
  const numbers = Object.entries(values).map(([key, value]) => `${key} = ${value}`).join(", ");
  const facts = [`Proposer: ${proposer}.`, forecaster && `It orders from ${forecaster}.`, numbers && `Numbers for this SKU: ${numbers}.`];
  return [
    element("h3", "", `${heading}: ${name}`),
    element("p", "", explanation),
    element("p", "hint", facts.filter(Boolean).join(" ")),
    element("pre", "", source),
  ];
}

function explanationPanel({ dates, events, lifts: names }, { level, forecast, lifts }) {
  const columns = names
    .map((name, index) => ({ name, values: lifts.slice(index * dates.length, (index + 1) * dates.length) }))
    .filter(({ values }) => values.some((lift) => isNotable(lift, 0.005)));
  const rows = dates.map((date, at) => [
    events[at] ? `${date}, ${events[at]}` : date,
    figure(level[0]),
    ...columns.map(({ values }) => times(values[at])),
    `= ${figure(forecast[at])}`,
  ]);
  const headings = ["", "level", ...columns.map(({ name }) => name), "forecast"];
  return [element("h3", "", `The forecast from ${dates[0]} on`), element("div", "scroll", element("table", "", ...tableRows(headings, rows)))];
}

function driversPanel({ drivers: labels, plans }, { drivers }) {
  const strength = ({ lift }) => Math.abs(Math.log(lift));
  const strongest = labels
    .map((label, index) => ({ label, lift: drivers[index], isPlan: index < plans }))
    .filter(({ lift }) => isNotable(lift, 0.03))
    .sort((a, b) => b.isPlan - a.isPlan || strength(b) - strength(a))
    .slice(0, 8);
  const rows = strongest.map(({ label, lift }) => [label, times(lift)]);
  return [
    element("h3", "", "What moves its forecast"),
    rows.length ? element("div", "scroll", element("table", "", tableRows([], rows)[1])) : element("p", "hint", "Nothing but its level."),
  ];
}

function showReplay({ dates, period }, sku, tables) {
  const demand = { name: "Demand", values: tables.demand, colour: "var(--demand)", filled: true };
  const putBack = tables.sales?.some((sold, at) => sold !== tables.demand[at]);
  const lead = sku.leadTime ? `${sku.leadTime} ${period}${sku.leadTime > 1 ? "s" : ""} before` : `at the ${period}'s start`;
  const forecast = [
    { ...demand, name: "Sales", values: tables.sales ?? tables.demand },
    ...(putBack ? [{ name: "With stock-outs put back", values: tables.demand, colour: "var(--warn)", dashed: true }] : []),
    { name: `Forecast, made ${lead}`, values: tables.forecast, colour: "var(--policy)" },
  ];
  const counted = tables.counted?.some(Number.isFinite) ? [{ name: "Real stock", values: tables.counted, colour: "var(--text)", dashed: true }] : [];
  const stock = [demand, ...bothArms(" stock", tables.referenceStock, tables.policyStock), ...counted];
  byId("forecast").replaceChildren(lineChart("Forecast against sales", dates, forecast, 220));
  byId("stock").replaceChildren(lineChart("Stock", dates, stock, 220));
  byId("orders").replaceChildren(lineChart("Orders", dates, bothArms(" orders", tables.referenceOrders, tables.policyOrders), 220));
}

async function showSku(sku) {
  const { view } = state;
  state.chosen = sku;
  byId("detail-title").textContent = `SKU ${sku.sku}${sku.name && `: ${sku.name}`}`;
  byId("detail-reason").textContent = `Status: ${sku.status}. Why: ${sku.reason}.`;
  byId("policies").replaceChildren(
    ...(sku.deployed ? policyPanel("Deployed", sku.deployed) : []),
    ...(sku.uncertified ? policyPanel("Best candidate, NOT certified", sku.uncertified) : []),
  );
  const [replay, parts] = await Promise.all([
    sku.place === null ? null : unpack(view.tables, sku.place),
    sku.row === null ? null : unpack(view.explanation.tables, sku.row),
  ]);
  if (state.chosen !== sku) return;
  byId("forecast").parentNode.hidden = !replay;
  if (replay) showReplay(view, sku, replay);
  else ["forecast", "stock", "orders"].forEach((id) => byId(id).replaceChildren());
  byId("drivers").replaceChildren(...(parts ? driversPanel(view.explanation, parts) : []));
  byId("explanation").replaceChildren(...(parts ? explanationPanel(view.explanation, parts) : []));
}
