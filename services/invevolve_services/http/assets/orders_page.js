import { download, everyPage, form, get, patch, path, post, save, session } from "./api.js";
import { purchaseOrders } from "./purchase_orders.js";
import { inspected, reading, toml } from "./reading.js";
import { button, card, cards, dropZone, folded, h, heading, hint, linkButton, notice, notices, outcome, pair, panel } from "./ui.js";
import * as words from "./words.js";

export async function ordersPage(view, name) {
  const home = path`/cohorts/${name}`;
  const { cohort } = await get(home);
  const [files, result] = [{}, outcome()];
  const read = () =>
    result.run("Working out the orders…", async () => {
      const sent = { ...files };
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
      return [how, !summary.message && (await purchaseList(cohort, sent))];
    });
  return [
    heading(words.crumbs(name), "Purchase list", words.cohortBadges(cohort), `For the first open ${cohort.period} after the stored sales end.`, linkButton(`${home}/plan`, "Plan")),
    notices(words.concerns(cohort).filter(([tone]) => tone !== "info").map(([tone, text]) => notice(tone, text))),
    h("section", stockZones(home, files, read)),
    result,
  ];
}

// They put what is dropped into `files`, and call `onStock` once those have the stock.
export function stockZones(home, files, onStock) {
  const zone = (key, title, note) => dropZone(key, title, note, (file) => ((files[key] = file), files.stock && onStock()));
  return [
    pair(
      zone("stock", "Drop today's stock, or choose a file", "Columns sku and on_hand, after today's arrivals"),
      zone("open_orders", "Open orders, if there are any", "Columns sku, quantity and due_date"),
    ),
    h("div.tools", hint("No stock table at hand?"), button("Download one to fill in", () => blankStock(home))),
  ];
}

export const passed = ({ name, period }, date) =>
  words.isPast(date, period) && notice("warn", `${date} has passed. Add the sales since then before you go by this.`, session.may("feed") && linkButton(path`/cohorts/${name}/sales`, "Add sales"));

async function purchaseList(cohort, files) {
  const [{ name }, at] = [cohort, path`/cohorts/${cohort.name}/orders`];
  const { date, orders, purchase_orders, warnings, from_memory } = await post(at, form({ ...files, preview: true }));
  const total = (key) => orders.reduce((sum, order) => sum + (order[key] ?? 0), 0);
  const bought = orders.filter((order) => order.quantity);
  const [unanswered, unvalued] = [orders.filter((order) => order.error).length, bought.filter((order) => order.value === null).length];
  const saved = outcome();
  // With the date, a list for another day than the one on show is refused.
  const saving = (text, format, style) =>
    button(text, ({ target }) => saved.run("Preparing the file…", () => download(`${at}?format=${format}`, form({ ...files, date }), `${name}-${date}.${format}`), target), style);
  const sent = purchase_orders.filter((order) => order.lines).length;
  return [
    notices(
      passed(cohort, date),
      unanswered > 0 && notice("bad", `No order could be worked out for ${words.counted(unanswered, "SKU")}. They are listed first.`),
      from_memory && notice("warn", "The database is down, so these orders rest on what the scheduler last read."),
      warnings.map((text) => notice("warn", words.sentence(text))),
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
