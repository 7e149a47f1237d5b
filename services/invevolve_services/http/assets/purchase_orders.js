// A purchase list by supplier, with each line's arithmetic.
import { badge, folded, h, hint, table } from "./ui.js";
import * as words from "./words.js";

const OPEN_AT_FIRST = 8;
const STEPS = [
  ["demand", "Demand"],
  ["lost", "− Lost"],
  ["safety_stock", "+ Safety stock"],
  ["on_hand", "− On hand"],
  ["on_order", "− On order"],
  ["rounding", "+ Rounding"],
  ["top_up", "+ Top-up"],
];
const SUM = "Demand is that until the next order can arrive; the lost part finds no stock before this one does. Rounding is for packs and limits. A top-up is for the supplier, and negative while its order waits.";
const search = (line) => `${line.sku} ${line.supplier} ${line.flags}`;

export function purchaseOrders(name, orders, lines) {
  const ranked = lines.toSorted((a, b) => words.urgency(a) - words.urgency(b));
  const bySupplier = Map.groupBy(ranked, (line) => line.supplier);
  const others = bySupplier.has("") && [orders.length > 0 && h("h3", "No supplier named"), lineTable(name, bySupplier.get(""))];
  const flagged = ranked.filter((line) => line.flags.length);
  return [
    orders.length > 0 && flagged.length > 0 && h("div.order", Object.assign(folded(`To look at: ${words.counted(flagged.length, "line")}`, flaggedTable(name, flagged)), { open: true })),
    orders.map((order, place) => purchaseOrder(name, order, bySupplier.get(order.supplier), order.lines > 0 && place < OPEN_AT_FIRST)),
    h("div.order", others, hint(SUM)),
  ];
}

function purchaseOrder(name, { supplier, lines, units, value, freight, total, arrives_on, reason }, its, open) {
  const unvalued = its.filter((line) => line.quantity && line.value === null).length;
  const cost = unvalued < lines || freight ? ` worth ${words.money(value)}, and ${freight ? `${words.money(freight)} of` : "no"} freight` : "";
  const sum = lines > 0 && `${words.counted(lines, "line")}, ${words.counted(units, "unit")}${cost}${cost && unvalued ? `, without ${words.counted(unvalued, "line")} of unknown cost` : ""}. All due by ${arrives_on}.`;
  // A table is made when it is first shown, since there may be thousands.
  const list = Object.assign(folded(words.counted(its.length, "SKU")), { open });
  list.addEventListener("toggle", () => list.append(h("div", lineTable(name, its))), { once: true });
  const title = h("div.title", h("h3", supplier), badge(lines ? ["goes today", "good"] : ["waits", "quiet"]), cost && h("strong.total", words.money(total)));
  return h("div.order", { role: "group", ariaLabel: supplier }, title, h("p", sum), reason.includes(": ") && hint(`${words.sentence(reason.slice(reason.indexOf(": ") + 2))}.`), list);
}

function flaggedTable(name, lines) {
  const columns = [
    ["SKU", (line) => words.skuLink(name, line.sku)],
    ["Supplier", (line) => line.supplier],
    ["Order", (line) => h("strong", words.whole(line.quantity)), "number"],
    ["Flags", (line) => line.flags.map(words.status)],
    ["Why", (line) => line.error || line.note, "words"],
  ];
  return table(columns, lines, { size: 5, search });
}

function lineTable(name, lines) {
  const step = ([key, title]) => [title, ({ working }) => (working ? working[key].toLocaleString("en", { maximumFractionDigits: 1 }).replace("-", "−") : "–"), "number.step"];
  const why = (line) => line.error || h("details", h("summary", line.flags.length ? line.flags.map(words.status) : "Why"), line.note);
  const columns = [
    ["SKU", (line) => words.skuLink(name, line.sku)],
    ["Order", (line) => h("strong", words.whole(line.quantity)), "number"],
    lines.some((line) => line.packs !== null && line.packs !== line.quantity) && ["Packs", (line) => words.whole(line.packs), "number"],
    ["Flags and reason", (line) => [line.error && [line.flags.map(words.status), " "], why(line)], "words"],
    ...STEPS.map(step),
    lines.some((line) => line.value !== null) && ["Value", (line) => words.money(line.value), "number"],
    ["Arrives", (line) => line.arrives_on],
  ];
  return table(columns.filter(Boolean), lines, { search });
}
