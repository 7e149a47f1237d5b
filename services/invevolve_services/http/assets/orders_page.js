import { warning } from "./actions.js";
import { download, everyPage, form, get, givenFor, patch, path, post, save, session } from "./api.js";
import { described, formFields, values } from "./fields.js";
import { purchaseOrders } from "./purchase_orders.js";
import { inspected, reading, toml } from "./reading.js";
import { button, card, cards, dropZone, field, folded, h, heading, linkButton, notice, notices, outcome, pair, panel } from "./ui.js";
import * as words from "./words.js";

export async function ordersPage(view, name) {
  const home = path`/cohorts/${name}`;
  const [{ cohort }, { stockOptions }] = await Promise.all([get(home), formFields()]);
  const [{ files, options }, result] = [givenFor(cohort), outcome()];
  const read = () => {
    if (!files.stock) return result.clear();
    result.run("Working out the orders…", async () => {
      const { date, ...sent } = { ...files, ...options };
      const summary = await inspected(`${home}/inspect-stock`, sent);
      const kept = outcome();
      const keep = async () => {
        const { stock, open_orders } = summary.mapping;
        await patch(`${home}/settings`, { mapping: toml({ stock, open_orders }) });
        return notice("good", "The cohort will read later tables alike.");
      };
      const controls = [
        reading(summary, (mapping) => ((files.mapping = mapping), read())),
        session.may("feed") && !summary.message && h("div.actions", button("Keep this reading", ({ target }) => kept.run("Saving…", keep, target))),
        kept,
      ];
      const needsALook = summary.message || sent.mapping || summary.tables.some((each) => each.in_doubt.length);
      const how = needsALook ? panel("How it was read", "Change whatever is wrong or unclear.", controls) : h("section", folded("How it was read", controls));
      return [how, !summary.message && (await purchaseList(view, cohort, { ...sent, date }))];
    });
  };
  setTimeout(read);
  return [
    heading(words.crumbs(name), "Purchase list", words.cohortBadges(cohort), `For the first open ${cohort.period} after the stored sales, unless you choose a date.`, linkButton(`${home}/plan`, "Plan")),
    notices(words.concerns(cohort).filter(([tone]) => tone !== "info").map(([tone, text, to, action]) => notice(tone, text, to && linkButton(to, action)))),
    h("section", stockZones(cohort, stockOptions, read)),
    result,
  ];
}

// They keep what is given for the cohort's pages, and call `onChange` when that changes.
export function stockZones(cohort, stockOptions, onChange) {
  const { files, options } = givenFor(cohort);
  const zone = (key, title, note) => dropZone(key, title, note, (file) => ((files[key] = file), onChange()), "", files[key]);
  const date = field("Date", h("input", { type: "date", name: "date", min: cohort.today, value: options.date ?? "" }), "Empty for the next open day.");
  const settings = h("div", { onchange: () => (Object.assign(options, values(settings)), onChange()) });
  const blank = h("div.tools", button("Download one to fill in", () => blankStock(path`/cohorts/${cohort.name}`)));
  settings.append(h("div.fields", date, h("div.field", "No stock table at hand?", blank)), folded("Reading options", h("div.fields", stockOptions.map((each) => described(each, options[each[0]])))));
  return [
    pair(
      zone("stock", "Drop today's stock, or choose a file", "Columns sku and on_hand, after today's arrivals"),
      zone("open_orders", "Open orders, if there are any", "Columns sku, quantity and due_date"),
    ),
    settings,
  ];
}

const addSales = (name) => session.may("feed") && linkButton(path`/cohorts/${name}/sales`, "Add sales");
export const passed = ({ name, period }, date) =>
  words.daysPast(date, period) >= 0 && notice("warn", `${date} has passed. Add the sales since then before you go by this.`, addSales(name));

async function purchaseList(view, cohort, files) {
  const [{ name }, at] = [cohort, path`/cohorts/${cohort.name}/orders`];
  const list = await post(at, form({ ...files, preview: true })).catch((error) => (error.message.startsWith("date: ") ? error : Promise.reject(error)));
  if (list instanceof Error) return notice("bad", list.message, addSales(name));
  const { date, orders, purchase_orders, warnings, from_memory, list_ids } = list;
  const total = (key) => orders.reduce((sum, order) => sum + (order[key] ?? 0), 0);
  const bought = orders.filter((order) => order.quantity);
  const [unanswered, unvalued] = [orders.filter((order) => order.error).length, bought.filter((order) => order.value === null).length];
  const saved = outcome();
  const fetchFile = (format) =>
    download(`${at}?format=${format}`, form({ ...files, seen: list_ids.join() }), `${name}-${date}.${format}`).catch((error) => {
      if (!error.message.startsWith("seen: ")) throw error;
      view.refresh(notice("bad", "Nothing was downloaded or recorded: the orders had changed since they were shown, as after a rollback or new sales. Check the new list."));
    });
  const saving = (text, format, style) => button(text, ({ target }) => saved.run("Preparing the file…", () => fetchFile(format), target), style);
  const sent = purchase_orders.filter((order) => order.lines).length;
  return [
    notices(
      passed(cohort, date),
      unanswered > 0 && notice("bad", `No order could be worked out for ${words.counted(unanswered, "SKU")}. They are listed first.`),
      from_memory && notice("warn", "The database is down, so these orders rest on what the scheduler last read."),
      warnings.map((text) => warning(view, cohort, text)),
    ),
    cards(
      card("To buy", words.counted(bought.length, "SKU"), `Of ${words.whole(orders.length)} on the list`),
      card("Units", words.whole(total("quantity")), `For ${date}`),
      purchase_orders.length > 0 && card("Purchase orders", words.whole(sent), `${words.counted(purchase_orders.length - sent, "supplier")} waiting; ${words.money(total("freight"))} of freight`),
      unvalued < bought.length && card("Value", words.money(total("value")), unvalued ? `Without ${words.counted(unvalued, "SKU")} of unknown cost` : "At unit cost"),
      card("To look at", words.whole(orders.filter((order) => order.flags.length).length), "Lines with a flag"),
    ),
    panel(
      "Orders",
      session.may("order") ? "Nothing is recorded until you download the list." : "This is a preview. It takes a token with the order role to download it.",
      session.may("order") && h("div.actions", saving("Download for Excel", "xlsx", ".primary"), saving("Download CSV", "csv")),
      saved,
      purchaseOrders(name, purchase_orders, orders),
    ),
  ];
}

async function blankStock(home) {
  // The apostrophe keeps a name from running as a formula, and the table readers take it off.
  const cell = (sku) => `"${sku.replace(/^(?='*\s*[=+\-@]|'*[\t\r])/, "'").replaceAll('"', '""')}"`;
  const lines = (await everyPage(`${home}/skus`, "skus")).map(({ sku }) => `${cell(sku)},\n`);
  save(new Blob(["\ufeffsku,on_hand\n", ...lines], { type: "text/csv" }), "stock.csv");
}
