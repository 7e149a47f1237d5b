import { warning } from "./actions.js";
import { download, form, get, givenFor, path, post } from "./api.js";
import { described, formFields, values } from "./fields.js";
import { passed, stockZones } from "./orders_page.js";
import { button, dropZone, empty, field, fill, folded, h, heading, hint, linkButton, notice, notices, outcome, pair, panel, submitting, table } from "./ui.js";
import * as words from "./words.js";

const WHAT_IF_TABLES = [
  ["suppliers", "Other terms for suppliers", "What it has no row or column for stays as it is"],
  ["plans", "Other promotions or prices", "The last period's sales, then rows with the plan and no demand"],
];
const TOTALS = [
  ["Spend, with freight", ({ value, freight }) => value + freight, words.money],
  ["Freight", ({ freight }) => freight, words.money],
  ["Units ordered", ({ order }) => order, words.whole],
  ["Demand", ({ demand }) => demand, words.whole],
  ["Units lost", ({ lost_sales }) => lost_sales, words.whole],
  ["Units wasted", ({ waste }) => waste, words.whole],
];

export async function planPage(view, name) {
  const home = path`/cohorts/${name}`;
  const [{ cohort }, { terms, stockOptions }] = await Promise.all([get(home), formFields()]);
  const [{ files, options }, result, changes] = [givenFor(cohort), outcome(), h("div")];
  const periods = h("input", { type: "number", min: 1, max: 366, placeholder: "Four weeks" });
  let tables;
  const clear = () => {
    tables = {};
    const zones = WHAT_IF_TABLES.map(([key, title, note]) => dropZone(key, title, note, (file) => (tables[key] = file), ".small"));
    fill(changes, h("div.fields", zones), folded("Other costs and terms, for the SKUs that the tables do not give their own", h("div.fields", terms.map((each) => described(each)))));
  };
  const work = async () => {
    if (!files.stock) return notice("warn", "A plan starts from today's stock. Drop it above.");
    const asked = { ...files, ...options, periods: periods.value };
    const changed = { ...values(changes), ...tables };
    const questions = [["As things stand", asked], Object.values(changed).some(Boolean) && ["What if", { ...asked, ...changed }]];
    const plans = [];
    for (const [title, fields] of questions.filter(Boolean)) plans.push({ title, fields, ...(await post(`${home}/plan`, form(fields))) });
    return shown(view, cohort, plans);
  };
  const run = () => result.run("Working out the plan…", work);
  clear();
  if (files.stock) setTimeout(run);
  const actions = h("div.actions", h("button.primary", "Work out the plan"), button("Clear the what-if", () => (clear(), run())));
  return [
    heading(words.crumbs(name), "Plan", words.cohortBadges(cohort), "The policies run forward, if demand is as forecast and deliveries come as promised. Nothing is recorded.", linkButton(`${home}/orders`, "Purchase list")),
    h("section", stockZones(cohort, stockOptions, run), submitting(run, h("div.fields", field(`${words.sentence(cohort.period)}s to plan`, periods)), h("h3", "What if"), changes, actions)),
    result,
  ];
}

function shown(view, cohort, plans) {
  const [now, other] = plans;
  const only = other?.warnings.filter((text) => !now.warnings.includes(text)) ?? [];
  return [
    notices(passed(cohort, now.dates[0]), now.warnings.map((text) => warning(view, cohort, text)), only.map((text) => notice("warn", `What if: ${text}`))),
    totals(plans),
    pair(...plans.map((plan) => spend(cohort.name, plan))),
    oneSku(cohort.name, plans),
  ];
}

function totals(plans) {
  const [now, other] = plans;
  const columns = [
    ["", ([title]) => title],
    ...plans.map((plan) => [plan.title, ([, of, write]) => write(of(plan.totals)), "number"]),
    other && ["Change", ([, of, write]) => words.signed(of(other.totals) - of(now.totals), write), "number"],
  ];
  const unvalued = now.skus.filter((sku, row) => !sku.error && now.figures.value[row * now.dates.length] === null && sku.status !== "stopped").length;
  const note = unvalued > 0 && `The spend leaves out ${words.counted(unvalued, "SKU")} without a unit cost.`;
  return panel(`From ${now.dates[0]} to ${now.dates.at(-1)}`, note, table(columns.filter(Boolean), TOTALS.filter(([, of]) => plans.some((plan) => of(plan.totals)))));
}

function spend(name, { title, fields, dates, period, spend: rows, totals: { value } }) {
  const key = value ? "total" : "units";
  const sum = (found) => (found.length ? words.whole(found.reduce((total, row) => total + row[key], 0)) : "–");
  const weeks = [...new Set(rows.map((row) => row.week))].sort();
  const suppliers = Array.from(Map.groupBy(rows, (row) => row.supplier), ([supplier, its]) => [supplier || "Not named", its]);
  const columns = [
    ["Supplier", ([supplier]) => supplier],
    ["Total", ([, its]) => h("strong", sum(its)), "number"],
    ...weeks.map((week) => [week.slice(5), ([, its]) => sum(its.filter((row) => row.week === week)), "number"]),
  ];
  const saved = outcome();
  const saving = (text, format) =>
    button(text, ({ target }) => saved.run("Preparing the file…", () => download(path`/cohorts/${name}/plan?format=${format}`, form({ ...fields, date: dates[0] }), `${name}-plan-${dates[0]}.${format}`), target));
  return panel(
    `${title}: ${value ? "spend" : "units"} by supplier`,
    `By the ${period === "day" ? "week, from Monday," : period} in which it is ordered${value ? ", with freight" : ""}.`,
    table(columns, suppliers.length > 1 ? [[h("strong", "All"), rows], ...suppliers] : suppliers, { none: "Nothing is ordered.", search: ([supplier]) => String(supplier) }),
    h("div.actions", saving("Download for Excel", "xlsx"), saving("Download CSV", "csv")),
    saved,
  );
}

function oneSku(name, plans) {
  const [[{ skus, dates }], charts] = [plans, h("div")];
  const of = ({ figures }, key, row) => figures[key].slice(row * dates.length, (row + 1) * dates.length);
  const most = (key, row, among = plans) => Math.max(...among.flatMap((plan) => of(plan, key, row)));
  const side = (plan, row) => {
    const [figures, { error, status }] = [(key) => of(plan, key, row), plan.skus[row]];
    if (figures("on_hand")[0] === null) return h("div", h("h3", plan.title), empty(error ? `No plan: ${error}` : `It is ${status}, so nothing is ordered.`));
    const left = figures("on_hand").map((units, at) => Math.max(units - figures("demand")[at], 0));
    const series = [
      { name: "Stock range", values: figures("stock_high"), lows: figures("stock_low"), colour: "var(--reference)", filled: true },
      { name: "Demand", values: figures("demand"), colour: "var(--demand)", filled: true },
      { name: "Stock left", values: left, colour: "var(--text)" },
      { name: "Order", values: figures("order").map((units) => units || null), colour: "var(--policy)", dots: true },
      { name: "Arrival", values: figures("arrivals").map((units) => units || null), colour: "var(--good)", dots: true },
      most("waste", row) > 0 && { name: "Waste", values: figures("waste").map((units) => units || null), colour: "var(--bad)", dots: true },
    ].filter(Boolean);
    const risk = { name: "Risk of running out, in %", values: figures("stock_out_risk").map((chance) => 100 * chance), colour: "var(--bad)" };
    const reach = Math.max(...["stock_high", "demand", "order", "arrivals", "waste"].map((key) => most(key, row)));
    return h("div", h("h3", plan.title), lineChart(`${plan.title}: stock`, dates, series, 250, reach), lineChart(`${plan.title}: risk`, dates, [risk], 130, 100));
  };
  const show = (row) => fill(charts, h("h3", words.skuLink(name, skus[row].sku)), pair(...plans.map((plan) => side(plan, row))));
  const total = (plan, key, row) => (of(plan, key, row)[0] === null ? null : of(plan, key, row).reduce((a, b) => a + b));
  const lost = skus.map((_, row) => total(plans.at(-1), "lost_sales", row) ?? -1);
  const rows = skus.map((_, row) => row).sort((a, b) => lost[b] - lost[a]);
  const each = (title, cell) => plans.map((plan, place) => [place ? `${title}, what if` : title, (row) => cell(plan, row), "number"]);
  const columns = [
    ["SKU", (row) => button(skus[row].sku, () => show(row))],
    ["Supplier", (row) => skus[row].supplier],
    ...each("Ordered", (plan, row) => words.whole(total(plan, "order", row))),
    ...each("Lost", (plan, row) => words.whole(total(plan, "lost_sales", row))),
    ...each("Highest risk", (plan, row) => (total(plan, "stock_out_risk", row) === null ? "–" : percent(most("stock_out_risk", row, [plan]), 0))),
  ];
  if (rows.length) show(rows[0]);
  const note = "What is left after each period's demand should lie in the range four times in five.";
  return panel("One SKU", note, charts, h("h3", "Choose another; those that lose most come first"), table(columns, rows, { size: 5, search: (row) => `${skus[row].sku} ${skus[row].supplier}` }));
}
