import { form, get, path, post, requestId, session } from "./api.js";
import { inspected, reading } from "./reading.js";
import { button, card, cards, dropZone, field, fill, folded, h, heading, linkButton, notice, notices, outcome, pair, panel, submitting, table, withReason } from "./ui.js";
import * as words from "./words.js";

const OTHER_TABLES = [
  ["items", "Item table", "Each SKU's costs, lead time or supplier"],
  ["in_stock", "In-stock flags", "If they are in a table of their own"],
  ["suppliers", "Suppliers", "Each one's freight, minimum value, order days or closures"],
  ["receipts", "Receipts", "Past purchase-order lines, which show how suppliers deliver"],
];
const TERMS = ["lead_time", "holding_cost", "lost_sale_cost"];
export const values = (node) => Object.fromEntries(Array.from(node.querySelectorAll("[name]"), (input) => [input.name, input.value.trim()]));

export async function firstRunPage() {
  const { settings, options } = await formFields();
  const top = heading([["/", "Cohorts"]], "New cohort", null, "From a table of sales to a purchase list. Nothing goes live until you approve it.");
  // Kept when the table is read again, so that nothing typed is lost.
  const more = h("div.fields", settings.filter(([name]) => ![...TERMS, "known_ahead"].includes(name)).map(described));
  more.querySelector("[name=mode]").value = "approval";
  const inputs = Object.fromEntries(TERMS.map((name) => [name, h("input", { name })]));
  const name = h("input", { name: "cohort", required: true, maxLength: 128 });
  return [top, salesReader(options, "", (summary, tables) => costs(summary, tables, name, inputs, more))];
}

export async function feedPage(view, name) {
  const home = path`/cohorts/${name}`;
  const [{ cohort }, { options }] = await Promise.all([get(home), formFields()]);
  const store = (summary, tables) => {
    const [result, request_id] = [outcome(), requestId()];
    const send = async (extra) => {
      const { changed, today, corrections, warnings, epoch_id } = await post(`${home}/sales`, form({ ...tables, request_id, ...extra }));
      const text = `${changed ? "Stored" : "Nothing new"}, with ${words.counted(corrections, "correction")}. Orders are for ${today}.${epoch_id && " An epoch is queued."}`;
      return notices(notice("good", text, linkButton(home, "Back to the cohort")), warnings.map((warning) => notice("warn", words.sentence(warning))));
    };
    const force = withReason("Store anyway", "The feed checks think that this table is wrong. Orders will rest on it until it is retracted.", async (why) => fill(result, await send({ force: true, ...why })), ".danger");
    const attempt = () => send().catch((error) => notice("bad", error.message, error.message.includes("force") && force));
    const go = button("Store these sales", () => result.run("Storing…", attempt, go), ".primary");
    return panel("3. Store", "Rows replace those stored for the same SKU and date. A submission can be retracted.", h("div.actions", go), result);
  };
  return [heading(words.crumbs(name), "Add sales", null, `The stored sales give orders for ${cohort.today}.`), salesReader(options, name, store)];
}

// The forms follow the API's description, so a new option needs nothing here.
export async function formFields() {
  const { paths, components } = await get("/openapi.json");
  const fields = (at) => Object.entries(paths[`/api/v1${at}`].post.requestBody.content["multipart/form-data"].schema.properties);
  const isSetting = ([name]) => name in components.schemas.CohortSettings.properties;
  return {
    settings: fields("/cohorts/{cohort}/sales").filter(isSetting),
    terms: fields("/cohorts/{cohort}/plan").filter(isSetting),
    options: fields("/inspect").filter((each) => !isSetting(each) && each[0] !== "cohort" && each[1].format !== "binary"),
  };
}

export function described([name, schema]) {
  const choices = schema.enum ?? (schema.type === "boolean" && ["true", "false"]);
  const input = choices ? h("select", { name }, ["", ...choices].map((choice) => h("option", choice))) : h("input", { name });
  return field(words.sentence(words.plain(name)), input, words.sentence(schema.description ?? ""));
}

// Reads the table again whenever a file or an option changes, and then shows `next`.
function salesReader(fields, cohort, next) {
  const [files, result] = [{}, outcome()];
  const options = h("div.fields", { onchange: () => read() }, fields.map(described));
  function read() {
    const tables = { ...files, ...values(options) };
    const work = async () => {
      const summary = await inspected("/inspect", { ...tables, cohort });
      const controls = reading(summary, (mapping) => ((files.mapping = mapping), read()));
      if (summary.message) return panel("2. How it was read", "Mend it here, or in the reading options.", controls);
      return [howItWasRead(summary, controls), next(summary, tables)];
    };
    if (files.sales) result.run("Reading…", work);
  }
  const zone = ([name, title, note], style) => dropZone(name, title, note, (file) => ((files[name] = file), name === "sales" && delete files.mapping, read()), style);
  return [
    panel(
      "1. Sales",
      "A row per date and SKU, or a column per SKU. By the day, week or month.",
      zone(["sales", "Drop a sales file here, or choose one", "CSV, Excel, Parquet or JSON Lines"]),
      folded("More tables", h("div.fields", OTHER_TABLES.map((each) => zone(each, ".small")))),
      folded("Reading options, for when a message names one such as --period", options),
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

function costs({ skus, features, period }, tables, name, inputs, more) {
  const term = (key, label, note) => {
    const fromTable = skus.filter((sku) => key in sku.terms).length;
    Object.assign(inputs[key], { type: "number", min: 0, step: key === "lead_time" ? 1 : "any", required: !fromTable && key !== "lost_sale_cost" && !(key === "lead_time" && tables.suppliers) });
    return field(label, inputs[key], fromTable ? `The tables give it for ${words.counted(fromTable, "SKU")}.` : note);
  };
  const planned = features.map((value) => h("input", { type: "checkbox", value }));
  name.value ||= tables.sales.name.replace(/\..*/, "");
  const [result, go] = [outcome(), h("button.primary", { disabled: !session.may("administer") }, "Find a policy")];
  const start = async () => {
    const { cohort, ...settings } = values(fields);
    settings.known_ahead = planned.flatMap((box) => (box.checked ? box.value : [])).join(",");
    const home = path`/cohorts/${cohort}`;
    // The same call on a cohort that exists would mix these sales into it.
    const taken = await get(home).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    if (taken) return notice("bad", `There is already a cohort named ${cohort}. Choose another name.`, linkButton(home, "Open it"));
    const { epoch_id } = await post(`${home}/sales`, form({ ...tables, ...settings, start_epoch: true }));
    location.hash = home + path`/epochs/${epoch_id}`;
  };
  const fields = submitting(
    () => result.run("Storing the sales…", start, go),
    h(
      "div.fields",
      field("Name", name, "For this group of SKUs."),
      term("lead_time", `Lead time in ${period}s`, "From an order to its arrival."),
      term("holding_cost", "Holding cost", `Of keeping one unit for a ${period}.`),
      term("lost_sale_cost", "Lost-sale cost", "Of one unit of demand that goes unmet."),
    ),
    features.length > 0 && h("fieldset", h("legend", "Which of these do you plan in advance, such as promotions?"), planned.map((box) => h("label", box, box.value))),
    folded("More settings", more),
    h("div.actions", go),
    result,
  );
  return panel("3. Costs", "In any one currency. It is their ratio that sets the stock.", fields);
}
