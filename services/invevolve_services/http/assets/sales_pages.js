import { form, get, path, post, requestId, session } from "./api.js";
import { described, formFields, values } from "./fields.js";
import { inspected, reading } from "./reading.js";
import { button, card, cards, dropZone, field, fill, folded, h, heading, linkButton, notice, notices, outcome, pair, panel, submitting, table, withReason } from "./ui.js";
import * as words from "./words.js";

const OTHER_TABLES = [
  ["items", "Item table", "Each SKU's costs, lead time or supplier"],
  ["in_stock", "In-stock flags", "If they are in a table of their own"],
  ["suppliers", "Suppliers", "Each one's freight, minimum value, order days or closures"],
  ["forecast", "Forecast", "Your own, with sku, made_on, date and forecast"],
  ["receipts", "Receipts", "Past purchase-order lines, which show how suppliers deliver"],
];
const TERMS = ["lead_time", "holding_cost", "lost_sale_cost", "target_fill_rate"];
export async function firstRunPage() {
  const { settings, options } = await formFields();
  const top = heading([["/", "Cohorts"]], "New cohort", null, "From a table of sales to a purchase list. Nothing goes live until you approve it.");
  // Kept when the table is read again, so that nothing typed is lost.
  const more = h("div.fields", settings.filter(([name]) => ![...TERMS, "known_ahead"].includes(name)).map((each) => described(each)));
  more.querySelector("[name=mode]").value = "approval";
  const inputs = Object.fromEntries(TERMS.map((name) => [name, h("input", { name })]));
  const name = h("input", { name: "cohort", required: true, maxLength: 128 });
  const boxes = new Map();
  return [top, salesReader(options, "", (summary, tables) => costs(summary, tables, { name, inputs, more, boxes }))];
}

export async function feedPage(view, name) {
  const home = path`/cohorts/${name}`;
  const [{ cohort }, { options }] = await Promise.all([get(home), formFields()]);
  const store = (summary, tables) => {
    const result = outcome();
    let request_id = requestId();
    const send = async (extra) => {
      const { changed, today, corrections, warnings, epoch_id } = await post(`${home}/sales`, form({ ...tables, request_id, ...extra }));
      request_id = requestId();
      const text = `${changed ? "Stored" : "Nothing new"}, with ${words.counted(corrections, "correction")}. The sales end before ${today}.${epoch_id && " An epoch is queued."}`;
      return notices(notice(corrections ? "warn" : "good", text, linkButton(home, "Back to the cohort")), warnings.map((warning) => notice("warn", words.sentence(warning))));
    };
    const go = button("Store these sales", () => result.run("Storing…", () => orAnyway(send, result), go), ".primary");
    return panel("3. Store", "Rows replace those stored for the same SKU and date. A submission can be retracted.", h("div.actions", go), result);
  };
  return [heading(words.crumbs(name), "Add sales", null, `The stored sales end before ${cohort.today}, and are by the ${cohort.period}.`), salesReader(options, name, store)];
}

// Sends sales. If the feed checks refuse them, it offers to send them all the same.
function orAnyway(send, result) {
  const consequence = "The feed checks think that this table is wrong. Orders will rest on it until it is retracted.";
  const force = withReason("Store anyway", consequence, async (why) => fill(result, await send({ force: true, ...why })), ".danger");
  return send().catch((error) => {
    const [finding, asks] = error.message.split("give --force");
    return asks === undefined ? Promise.reject(error) : notice("bad", `${finding}store it anyway.`, force);
  });
}

// Reads the table again whenever a file or an option changes, and then shows `next`.
function salesReader(fields, cohort, next) {
  const [files, result] = [{}, outcome()];
  const options = h("div.fields", { onchange: () => read() }, fields.map((each) => described(each)));
  function read() {
    const tables = { ...files, ...values(options) };
    const work = async () => {
      const summary = await inspected("/inspect", { ...tables, cohort });
      const controls = reading(summary, (mapping) => ((files.mapping = mapping), read()));
      if (summary.message) return panel("2. How it was read", "Mend it here, or in the reading options.", controls);
      return [howItWasRead(summary, controls), next(summary, tables)];
    };
    if (files.sales) result.run("Reading…", work);
    else result.clear();
  }
  const zone = ([name, title, note], style) => dropZone(name, title, note, (file) => ((files[name] = file), name === "sales" && delete files.mapping, read()), style);
  return [
    panel(
      "1. Sales",
      "A row per date and SKU, or a column per SKU. By the day, week or month.",
      zone(["sales", "Drop a sales file here, or choose one", "CSV, Excel, Parquet or JSON Lines"]),
      folded("More tables", h("div.fields", OTHER_TABLES.map((each) => zone(each, ".small")))),
      folded("Reading options", options),
    ),
    result,
  ];
}

function howItWasRead({ skus, first_date, last_date, features, warnings, period }, controls) {
  const columns = [
    ["SKU", (sku) => sku.sku],
    ["First", (sku) => sku.first_date ?? "–"],
    ["Last", (sku) => sku.last_date ?? "–"],
    ["Units sold", (sku) => words.amount(sku.total_demand), "number"],
  ];
  const read = [
    notices(warnings.map((text) => notice("warn", words.sentence(text)))),
    cards(
      card("SKUs", words.whole(skus.length), features.length ? `With ${features.join(", ")}` : "With no other columns"),
      card("Sales up to", last_date, `From ${first_date}, by the ${period}`),
      card("Units sold", words.amount(skus.reduce((sum, sku) => sum + sku.total_demand, 0)), "Check this against your own total"),
    ),
    pair(
      h("div", controls),
      h("div", h("h3", "SKUs"), table(columns, skus, { size: 6, search: (sku) => sku.sku })),
    ),
  ];
  return panel("2. How it was read", "Change whatever is wrong. The cohort will read later tables alike.", h("div.outcome", read));
}

function costs({ skus, features, period, periods_lacking }, tables, { name, inputs, more, boxes }) {
  const term = (key, label, note) => {
    const fromTable = skus.filter((sku) => key in sku.terms).length;
    Object.assign(inputs[key], { type: "number", min: 0, step: key === "lead_time" ? 1 : "any", required: !fromTable && key !== "lost_sale_cost" && !(key === "lead_time" && tables.suppliers) });
    return field(label, inputs[key], fromTable ? `The tables give it for ${words.counted(fromTable, "SKU")}.` : note);
  };
  const planned = features.map((value) => boxes.get(value) ?? boxes.set(value, h("input", { type: "checkbox", value })).get(value));
  Object.assign(inputs.target_fill_rate, { type: "number", min: 50, max: 99.99, step: "any" });
  name.value ||= tables.sales.name.replace(/\..*/, "");
  const [result, go] = [outcome(), h("button.primary", { disabled: !session.may("administer") }, "Find a policy")];
  const start = async (extra) => {
    const { cohort, ...settings } = values(fields);
    settings.known_ahead = planned.flatMap((box) => (box.checked ? box.value : [])).join(",");
    settings.target_fill_rate &&= `${settings.target_fill_rate}%`;
    const home = path`/cohorts/${cohort}`;
    // The same call on a cohort that exists would mix these sales into it.
    const taken = await get(home).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    if (taken) return notice("bad", `There is already a cohort named ${cohort}. Choose another name.`, linkButton(home, "Open it"));
    const { epoch_id } = await post(`${home}/sales`, form({ ...tables, ...settings, ...extra, start_epoch: true }));
    location.hash = home + path`/epochs/${epoch_id}`;
  };
  const fields = submitting(
    () => result.run("Storing the sales…", () => orAnyway(start, result), go),
    h(
      "div.fields",
      field("Name", name, "For this group of SKUs."),
      term("lead_time", `Lead time in ${period}s`, "From an order to its arrival."),
      term("holding_cost", "Holding cost", `Of keeping one unit for a ${period}.`),
      term("lost_sale_cost", "Lost-sale cost", "Of one unit of demand that goes unmet."),
      field("Or a service target, in %", inputs.target_fill_rate, "The share of demand to serve, such as 98."),
    ),
    features.length > 0 && h("fieldset", h("legend", "Which of these do you plan in advance, such as promotions?"), planned.map((box) => h("label", box, box.value))),
    folded("More settings", more),
    h("div.actions", go),
    result,
  );
  const tooFew = periods_lacking > 0 && notice("warn", `These sales are ${words.counted(periods_lacking, period)} too short for any SKU to get a policy. Drop a longer history if you have one.`);
  return [tooFew, panel("3. Costs", "In any one currency. It is their ratio that sets the stock.", fields)];
}
