// Realised costs against the reference. Every figure is a saving, so a loss is negative everywhere.
import { everyPage, get, path } from "./api.js";
import { card, cards, empty, field, h, hint, outcome, panel, table } from "./ui.js";
import * as words from "./words.js";

const WORST_LISTED = 100;
const FIRST_DAYS = { day: 28, week: 28, month: 92 };
const ITEMS = [
  ["Holding", (costs) => costs.holding],
  ["Lost sales", (costs) => costs.lost_sales],
  ["Waste", (costs) => costs.waste],
  ["Orders and freight", (costs) => costs.ordering],
  ["Waste and orders, not itemised", (costs) => Math.round(100 * (costs.other - costs.waste - costs.ordering)) / 100],
];

export const gain = (value) => h(value < 0 ? "span.loss" : value > 0 ? "span.gain" : "span", words.signed(value));
const savedOn = (of) => ({ costs, reference }) => of(reference) - of(costs);
const itemsOf = ({ costs, reference }) => ITEMS.filter(([, of]) => of(costs) || of(reference));
export const split = (total) => itemsOf(total).map(([title, of]) => `${title} ${words.signed(savedOn(of)(total))}`).join(", ");

export function results(cohort) {
  const first = h("input", { type: "date", value: words.daysAfter(cohort.today, -FIRST_DAYS[cohort.period]) });
  const [last, shown] = [h("input", { type: "date" }), outcome()];
  const show = () => shown.run("Adding up…", () => between(cohort, { first_date: first.value, last_date: last.value }));
  show();
  const dates = h("div.fields", { onchange: show }, field("From", first, "Empty for all."), field("To", last));
  return panel("Results", "In money saved against the reference, from a replay of the sales.", dates, shown);
}

async function between({ name, period }, dates) {
  const at = path`/cohorts/${name}/results`;
  const [{ results: bySku, total }, byPeriod] = await Promise.all([get(at, dates), everyPage(at, "results", { ...dates, by_period: true })]);
  if (!byPeriod.length) return empty("Nothing for these dates. Results begin with the first sales after an epoch is deployed.");
  const wouldSave = (result) => result.reference.total - result.candidate_cost;
  // In shadow and in a rollout, the live epoch is costed also where it did not order.
  const hasTrial = Math.abs(total.candidate_cost - total.costs.total) > 0.005;
  const line = (title, colour, of) => ({ name: title, colour, values: byPeriod.map(of) });
  const series = [
    line("Reference", "var(--reference)", (result) => result.reference.total),
    line("What ordered", "var(--policy)", (result) => result.costs.total),
    hasTrial && line("The epoch on every SKU", "var(--comparator)", (result) => result.candidate_cost),
  ];
  const columns = [
    ["SKU", (result) => words.skuLink(name, result.sku)],
    ["Saved", (result) => gain(result.saving), "number"],
    hasTrial && ["Would have saved", (result) => gain(wouldSave(result)), "number"],
    ...itemsOf(total).map(([title, of]) => [title, (result) => words.signed(savedOn(of)(result)), "number"]),
  ];
  const worst = bySku.toSorted((a, b) => a.saving - b.saving || wouldSave(a) - wouldSave(b)).slice(0, WORST_LISTED);
  const spent = (of) => `${words.amount(of(total.costs))}, against ${words.amount(of(total.reference))}`;
  return [
    cards(
      card("Saved", gain(total.saving), `It cost ${spent((costs) => costs.total)}, in ${words.counted(byPeriod.length, period)}`),
      hasTrial && card("Would have saved", gain(wouldSave(total)), "With the epoch on every SKU"),
      itemsOf(total).map(([title, of]) => card(title, gain(savedOn(of)(total)), spent(of))),
    ),
    h("div", h("h3", "Worst SKUs"), hint("The greatest loss first."), table(columns.filter(Boolean), worst, { size: 5 })),
    h("div", h("h3", `Cost per ${period}`), lineChart("Cost over time", byPeriod.map((result) => result.date), series.filter(Boolean))),
  ];
}
