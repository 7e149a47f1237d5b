import { get, session } from "./api.js";
import { cohortPage } from "./cohort_page.js";
import { cohortsPage } from "./cohorts_page.js";
import { epochPage } from "./epoch_page.js";
import { ordersPage } from "./orders_page.js";
import { planPage } from "./plan_page.js";
import { feedPage, firstRunPage } from "./sales_pages.js";
import { skuPage } from "./sku_page.js";
import { button, field, fill, h, linkButton, notice, notices, submitting } from "./ui.js";
import { moment } from "./words.js";

const PAGES = [
  [/^\/?$/, cohortsPage],
  [/^\/new$/, firstRunPage],
  [/^\/cohorts\/([^/]+)$/, cohortPage],
  [/^\/cohorts\/([^/]+)\/sales$/, feedPage],
  [/^\/cohorts\/([^/]+)\/orders$/, ordersPage],
  [/^\/cohorts\/([^/]+)\/plan$/, planPage],
  [/^\/cohorts\/([^/]+)\/epochs\/([^/]+)$/, epochPage],
  [/^\/cohorts\/([^/]+)\/skus\/([^/]+)$/, skuPage],
];
const SILENT_SECONDS = 10;
const main = document.getElementById("page");
let current;

// A page is given its `view`, and the names in its address. It returns what to show.
async function show(news) {
  const silence = notices();
  const view = (current = {
    // With notices to put above the page.
    refresh: (news) => view === current && show(news),
    // Until `work` returns true or the page is left. A failure is shown, and tried again.
    watch(seconds, work, since = new Date()) {
      setTimeout(async () => {
        if (view !== current) return;
        const warn = () => fill(silence, notice("bad", `The scheduler has not answered since ${moment(since)}, so this page may be out of date.`));
        const overdue = setTimeout(warn, 1000 * SILENT_SECONDS);
        const isDone = await work().then((result) => (fill(silence), (since = new Date()), result), warn);
        clearTimeout(overdue);
        if (!isDone) view.watch(seconds, work, since);
      }, 1000 * seconds);
    },
  });
  main.ariaBusy = true;
  const content = await pageFor(view).catch((error) =>
    error.status === 401 ? signIn() : notice("bad", error.message, button("Try again", () => show())),
  );
  if (view !== current) return;
  fill(main, silence, notices(news), content);
  main.ariaBusy = false;
  document.title = [main.querySelector("h1")?.textContent, "InvEvolve"].filter(Boolean).join(" · ");
}

async function pageFor(view) {
  session.caller ??= await get("/caller");
  const signOut = session.hasToken() && button("Sign out", () => (session.signOut(), location.reload()));
  fill(document.getElementById("caller"), session.caller.name !== "anonymous" && session.caller.name, signOut);
  document.getElementById("new").hidden = !session.may("administer");
  for (const [pattern, page] of PAGES) {
    const match = location.hash.slice(1).match(pattern);
    if (match) return page(view, ...match.slice(1).map(decodeURIComponent));
  }
  return notice("warn", "There is no such page.", linkButton("/", "All cohorts"));
}

function signIn() {
  const refused = session.hasToken() && notice("bad", "That token is not known here.");
  session.signOut();
  session.caller = null;
  const token = h("input", { type: "password", name: "token", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "current-password" });
  const onSubmit = () => (session.signIn(token.value.trim()), show());
  const ask = field("Token", token, "Your administrator has it. It is kept until this tab closes.");
  return h("section.narrow", submitting(onSubmit, h("h1", "Sign in"), refused, ask, h("div.actions", h("button.primary", "Sign in"))));
}

addEventListener("hashchange", () => {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  show().then(() => (main.focus({ preventScroll: true }), scrollTo(0, 0)));
});
// A file dropped beside its place would otherwise replace the page.
for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.preventDefault());
show();
