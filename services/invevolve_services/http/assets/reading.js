// How the server read the dropped tables, as controls that mend it.
import { form, post } from "./api.js";
import { badge, folded, h, hint, notice, table } from "./ui.js";

const OPEN = "?";
// Any other role belongs to one column.
const SHARED = /^(\?|unused|on_order|overdue|unsellable|status|bin|due_date|feature|labels|attribute|notes|sku_demand|date_part)$/;

// A refusal is an answer too: it has a `message`, and says how far the reading came.
export const inspected = (at, values) => post(at, form(values)).catch((error) => (error.body?.tables ? error.body : Promise.reject(error)));

export function toml(values, path = []) {
  const quoted = (text) => JSON.stringify(text).replaceAll("\x7f", "\\u007f");
  const [plain, nested] = ["string", "object"].map((kind) => Object.entries(values).filter(([, value]) => typeof value === kind));
  const lines = [path.length ? `[${path.map(quoted).join(".")}]` : "", ...plain.map((pair) => pair.map(quoted).join(" = "))];
  return [...lines, ...nested.map(([key, value]) => toml(value, [...path, key]))].join("\n");
}

// `mended` is given the changed mapping as a file.
export function reading({ message, tables, mapping }, mended) {
  const send = () => mended(new File([toml(mapping)], "mapping.toml"));
  const shown = tables.map((each) => [h("h3", each.source), controls(each, mapping[each.kind], send)]);
  return [message && notice("bad", message), shown];
}

function controls({ kind, columns, in_doubt, roles, meanings }, { columns: said = {}, units = {}, words = {} }, send) {
  const control = (label, values, key, choices, before = () => {}) => {
    const onchange = ({ target }) => (before(target.value), (values[key] = target.value || OPEN), send());
    if (!choices) return h("input", { ariaLabel: label, value: values[key] === OPEN ? "" : values[key], placeholder: kind === "suppliers" ? "" : "each, kg, pack of 12", onchange });
    const option = (value) => h("option", { value, selected: value === values[key] }, value === OPEN ? "not said" : value);
    return h("select", { ariaLabel: label, onchange }, [...new Set([OPEN, values[key], ...choices])].map(option));
  };
  const vacate = (role) => Object.keys(said).forEach((name) => said[name] === role && !SHARED.test(role) && (said[name] = OPEN));
  const isUnclear = (name) => in_doubt.includes(name);
  const uses = [
    ["Column", ({ name }) => [name, " ", isUnclear(name) && badge(["unclear", "bad"])]],
    ["Read as", ({ name, role }) => (Object.hasOwn(said, name) ? control(`Role of ${name}`, said, name, roles, vacate) : role)],
    ["Unit, or why unused", ({ name, unit, why }) => (Object.hasOwn(units, name) ? control(`Unit of ${name}`, units, name) : h("span.hint", unit || why))],
  ];
  const present = columns.flatMap(({ name }) => (Object.hasOwn(words, name) ? Object.keys(words[name]).map((word) => [name, word]) : []));
  const isOpen = ([name, word]) => words[name][word] === OPEN;
  const meant = [
    ["Column", ([name]) => name],
    ["Word", ([, word]) => word],
    ["Means", ([name, word]) => control(`Meaning of ${word}`, words[name], word, Object.hasOwn(meanings, name) && meanings[name])],
  ];
  const vocabulary = table(meant, present.toSorted((a, b) => isOpen(b) - isOpen(a)), { size: 6 });
  return [
    table(uses, columns.toSorted((a, b) => isUnclear(b.name) - isUnclear(a.name)), { size: 6 }),
    present.length > 0 && (present.some(isOpen) ? [hint("A SKU gets no order until its words have a meaning."), vocabulary] : folded("Words", vocabulary)),
  ];
}
