// Strings become text nodes, and the page's policy forbids every way of parsing markup.
import { requestId } from "./api.js";
import { inPageWords, optionsIn } from "./messages.js";

const PAGE_SIZE = 10;
const shown = (children) => children.flat(Infinity).filter((child) => child instanceof Node || (child && typeof child === "string"));

// h("p.hint", { title }, ...children). A child that is not text or a node is left out.
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  node.append(...shown(children));
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...shown(children));
export const link = (at, ...children) => h("a", { href: `#${at}` }, children);
export const linkButton = (at, text, style = "") => h(`a.button${style}`, { href: `#${at}` }, text);
export const button = (text, onclick, style = "") => h(`button${style}`, { type: "button", onclick }, text);
export const badge = ([text, tone]) => h(`span.badge.${tone}`, text);
export const hint = (...children) => h("p.hint", children);
export const empty = (text) => h("p.empty", text);
export const notices = (...children) => h("div.notices", children);
export const panel = (title, note, ...children) => h("section", h("h2", title), note && hint(note), children);
export const pair = (...panels) => h("div.pair", panels);
export const cards = (...children) => h("div.cards", children);
export const card = (title, value, note) => h("div.card", h("span.hint", title), h("strong", value), h("span.hint", note));
export const folded = (title, ...children) => h("details", h("summary", title), children);
export const bullets = (texts) => h("ul", texts.map((text) => h("li", text)));
export const facts = (rows) => h("dl", rows.map(([name, value]) => [h("dt", name), h("dd", value)]));
export const field = (label, input, note) => h("label.field", label, input, note && h("span.hint", note));

// One that names an option of this page offers to go to its field.
export function notice(tone, text, ...actions) {
  const parts = [text].flat();
  const asked = parts.flatMap((part) => (typeof part === "string" ? optionsIn(part) : []));
  const input = asked.map((name) => document.querySelector(`main [name=${name}]`)).find(Boolean);
  const goToField = () => {
    for (let fold = input; (fold = fold.parentElement?.closest("details")); ) fold.open = true;
    input.focus();
  };
  const words = h("p", parts.map((part) => (typeof part === "string" ? inPageWords(part) : part)));
  return h(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, words, h("div.actions", input && button("Go to the field", goToField), actions));
}

export function heading(crumbs, title, mark, subtitle, ...actions) {
  const trail = crumbs.length > 0 && hint(crumbs.map(([at, text]) => [link(at, text), " / "]));
  return h("header", h("div", trail, h("div.title", h("h1", title), mark), subtitle && hint(subtitle)), h("div.actions", actions));
}

// A column is [title, cell, class]. Only one page of rows is ever in the document.
export function table(columns, rows, { none = "None.", search, size = PAGE_SIZE } = {}) {
  if (!rows.length) return empty(none);
  const cell = (tag, style, content) => h(style ? `${tag}.${style}` : tag, content);
  const [body, count] = [h("tbody"), h("span.hint")];
  let [matching, first] = [rows, 0];
  const show = (start) => {
    first = start;
    const page = matching.slice(first, first + size);
    fill(body, page.map((row) => h("tr", columns.map(([, content, style]) => cell("td", style, content(row))))));
    count.textContent = page.length ? `${first + 1}–${first + page.length} of ${matching.length.toLocaleString("en")}` : "No match";
    [back.disabled, forward.disabled] = [first === 0, first + size >= matching.length];
  };
  const [back, forward] = [button("Previous", () => show(first - size)), button("Next", () => show(first + size))];
  const oninput = ({ target }) => {
    matching = rows.filter((row) => search(row).toLowerCase().includes(target.value.trim().toLowerCase()));
    show(0);
  };
  show(0);
  const filter = search && h("input", { type: "search", placeholder: "Search", ariaLabel: "Search", oninput });
  const head = h("thead", h("tr", columns.map(([title, , style]) => cell("th", style, title))));
  return [h("div.scroll", h("table", head, body)), rows.length > size && h("div.tools", filter, count, back, forward)];
}

// A place for a result. `run` shows what its latest work returns, or why that failed.
export function outcome() {
  const node = h("div.outcome");
  let latest;
  node.clear = () => ((latest = null), fill(node));
  node.run = async (waiting, work, ...buttons) => {
    const mine = (latest = Symbol());
    fill(node, h("div", hint(waiting), h("progress")));
    for (const each of buttons) each.disabled = true;
    const result = await work().catch((error) => notice("bad", error.message));
    for (const each of buttons) each.disabled = false;
    if (mine === latest) fill(node, result);
  };
  return node;
}

// Each of `tabs` is a title and what makes its content, which is not asked for until it is shown.
export function tabbed(tabs) {
  const content = outcome();
  const buttons = tabs.map(([title, make]) =>
    button(title, ({ target }) => {
      for (const each of buttons) each.ariaPressed = each === target;
      content.run("Loading…", async () => h("div", await make()));
    }),
  );
  buttons[0].click();
  return h("section", h("div.tabs", buttons), content);
}

// `onFile` is given nothing when the file is removed.
export function dropZone(name, title, note, onFile, style = "", chosen = undefined) {
  const label = h("strong");
  const remove = button("Remove", (event) => (event.preventDefault(), show(), onFile()));
  const show = (file) => {
    label.textContent = file?.name ?? title;
    zone.classList.toggle("chosen", Boolean(file));
    remove.hidden = !file;
  };
  const choose = (file) => file && (show(file), onFile(file));
  // Emptied, so that choosing the same file again after mending it counts as a change.
  const input = h("input", { type: "file", name, onchange: () => (choose(input.files[0]), (input.value = "")) });
  const zone = h(`label.drop${style}`, input, label, h("span.hint", note), remove);
  show(chosen);
  zone.ondragover = () => zone.classList.add("over");
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => (zone.classList.remove("over"), choose(event.dataTransfer.files[0]));
  return zone;
}

export function submitting(onSubmit, ...children) {
  return h("form", { onsubmit: (event) => (event.preventDefault(), onSubmit(event)) }, children);
}

// A button that asks for the audit log's reason before it acts. Trying again acts only once.
export function withReason(title, consequence, act, style = "") {
  return button(title, () => {
    const reason = h("textarea", { name: "reason", required: true, maxLength: 1000, rows: 3 });
    const [result, confirm] = [outcome(), h("button.primary", title)];
    const request_id = requestId();
    const work = async () => (await act({ reason: reason.value.trim(), request_id }), dialog.close());
    reason.oninput = () => reason.setCustomValidity(reason.value.trim() ? "" : "Give a reason.");
    const actions = h("div.actions", confirm, button("Cancel", () => dialog.close()));
    const question = [h("h2", title), h("p", consequence), field("Reason", reason, "It goes in the audit log."), result, actions];
    const dialog = h("dialog", { onclose: () => dialog.remove() }, submitting(() => result.run("Working…", work, confirm), question));
    document.body.append(dialog);
    dialog.showModal();
  }, style);
}
