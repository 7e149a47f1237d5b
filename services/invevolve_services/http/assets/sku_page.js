import { everyPage, form, get, givenFor, path, post } from "./api.js";
import { gain, split } from "./results.js";
import { card, cards, empty, facts, folded, h, heading, hint, linkButton, notice, notices, pair, panel, table } from "./ui.js";
import * as words from "./words.js";

const sum = (values) => values.reduce((a, b) => a + b, 0);
const onOrder = ({ pipeline, deliveries }) => sum(pipeline) + sum(deliveries.map((delivery) => delivery.quantity));

export async function skuPage(view, name, sku) {
  const [home, at] = [path`/cohorts/${name}`, path`/cohorts/${name}/skus/${sku}`];
  const { cohort } = await get(home);
  const unknown = (error) => (error.status === 404 ? null : Promise.reject(error));
  const [found, series, { total }, listed] = await Promise.all([get(at).catch(unknown), get(`${at}/series`).catch(unknown), get(`${home}/results`, { sku }), onTheList(cohort, sku)]);
  // Of several downloads for one date, the last holds. Later dates were undone by a retraction.
  const served = await everyPage(`${home}/orders`, "records", { sku, first_date: series?.points[0].date ?? "", last_date: cohort.today });
  const records = Array.from(Map.groupBy(served, (record) => record.date).values(), (its) => ({ ...its.at(-1), times: its.length }));
  const today = listed && notice("info", `On the purchase list for ${listed.date}: ${listed.error || `${words.whole(listed.quantity)}; ${listed.note}`}`, linkButton(`${home}/orders`, "Purchase list"));
  const history = panel("Orders served, and why", "One row for each date, as it was last fetched.", table(ORDER_COLUMNS, records.toReversed(), { size: 5, none: "No order has been served for this SKU yet." }));
  if (!found) return [heading(words.crumbs(name), sku, words.status("new")), notices(notice("quiet", "It has no sales in this cohort yet, and so no forecast or policy of its own."), today), history];
  const [{ state }, last] = [found, records.at(-1)];
  const next = series.points.find((point) => point.forecast !== null && point.date >= cohort.today);
  const override = state.override && `Overridden (${state.override.kind})${state.override.until && ` until ${state.override.until}`}.`;
  return [
    heading(words.crumbs(name), sku, words.status(state.status), series.attributes.name ?? series.attributes.description),
    notices(override && notice("warn", override), today),
    cards(
      card("Last order served", last ? words.whole(last.order.quantity) : "–", last ? `For ${last.date}, at ${words.moment(last.time)}` : "None has been asked for"),
      card("On hand then", last ? words.amount(last.stock.on_hand) : "–", last ? `And ${words.amount(onOrder(last.stock))} on the way` : "Stock comes with an order"),
      card(`Forecast for the ${cohort.period}`, next ? words.amount(next.forecast) : "–", next?.date ?? "No epoch has a policy for it"),
      card("Saved so far", total?.periods ? gain(total.saving) : "–", total?.periods ? split(total) : "Known once later sales arrive"),
    ),
    pair(demand(series.points), stock(series.points, records)),
    history,
    pair(policy(name, found), panel("Terms", null, facts([...words.settingRows(series.terms), ...Object.entries(series.attributes).map(([key, text]) => [words.sentence(words.plain(key)), text])]))),
    panel("What each epoch decided", null, table(decisionColumns(name), found.history.toReversed(), { size: 5, none: "No epoch has seen it yet." })),
  ];
}

// Its line as it would be now, if stock has been dropped on the purchase list.
async function onTheList(cohort, sku) {
  const { files, options } = givenFor(cohort);
  const list = files.stock && (await post(path`/cohorts/${cohort.name}/orders`, form({ ...files, ...options, preview: true })).catch(() => null));
  const line = list?.orders.find((order) => order.sku === sku);
  return line && { ...line, date: list.date };
}

function demand(points) {
  const series = [
    { name: "Demand", values: points.map((point) => point.demand), colour: "var(--demand)", filled: true },
    { name: "Forecast", values: points.map((point) => point.forecast), colour: "var(--policy)" },
  ];
  return panel("Sales and forecast", "Demand is the sales, with what stock-outs hid put back. The forecast starts with the epoch.", lineChart("Demand and forecast", points.map((point) => point.date), series));
}

function stock(points, records) {
  const byDate = new Map(records.map((record) => [record.date, record]));
  const dates = points.map((point) => point.date).filter((date) => date >= records[0]?.date && date <= records.at(-1).date);
  const line = (name, colour, value) => ({ name, colour, values: dates.map((date) => (byDate.has(date) ? value(byDate.get(date)) : null)) });
  const series = [
    line("On hand", "var(--good)", (record) => record.stock.on_hand),
    line("On the way", "var(--reference)", (record) => onOrder(record.stock)),
    line("Order", "var(--policy)", (record) => record.order.quantity),
  ];
  return panel("Stock and orders", "As they were when orders were asked for.", dates.length ? lineChart("Stock and orders", dates, series) : empty("Nothing yet: stock is known from the first purchase list on."));
}

function policy(name, { state, policy, certificate, candidates }) {
  return panel(
    `Policy: ${state.policy_name || "none"}`,
    null,
    h("p", words.sentence(state.reason)),
    certificate && hint(certificate.claim),
    policy && folded("Its code, as a file that stands alone", h("pre", policy)),
    candidates.map((other) => [
      h("h3", `Not ordering: ${other.state.policy_name} `, words.status(other.standing)),
      hint("From epoch ", words.epochLink(name, other.state.epoch_id), ". ", other.certificate?.claim),
    ]),
  );
}

const ORDER_COLUMNS = [
  ["Date", (record) => [record.date, record.times > 1 && h("span.hint", ` fetched ${record.times} times`)]],
  ["Order", (record) => words.whole(record.order.quantity), "number"],
  ["On hand", (record) => words.amount(record.stock.on_hand), "number"],
  ["On the way", (record) => words.amount(onOrder(record.stock)), "number"],
  ["Flags", (record) => record.order.flags.map(words.status)],
  ["Why", (record) => record.order.error || record.order.note, "words"],
];

const decisionColumns = (name) => [
  ["Epoch", (decision) => words.epochLink(name, decision.epoch_id)],
  ["Status", (decision) => words.status(decision.status)],
  ["Policy", (decision) => decision.policy_name],
  ["Why", (decision) => decision.reason, "words"],
];
