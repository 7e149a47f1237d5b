import { everyPage, get, path, session } from "./api.js";
import { h, heading, link, linkButton, notice, notices, panel, table } from "./ui.js";
import { ago, cohortBadges, concerns, counted, saving, whole } from "./words.js";

const CONCERNS_SHOWN = 8;
const URGENCY = ["bad", "warn", "info"];
const home = (cohort) => path`/cohorts/${cohort.name}`;

export async function cohortsPage(view) {
  const load = () => Promise.all([everyPage("/cohorts", "cohorts", { page_size: 1000 }), get("/troubles")]);
  const [cohorts, troubles] = await load();
  const start = (text) => session.may("administer") && linkButton("/new", text, ".primary");
  view.watch(30, async () => {
    if (JSON.stringify(await load()) !== JSON.stringify([cohorts, troubles])) view.refresh();
  });
  if (!cohorts.length) {
    const how = "A cohort is a group of SKUs that share an ordering policy. Give one a table of sales and its costs, and you get a tested policy and a purchase list.";
    return h("section.welcome", h("h1", "No cohorts yet"), h("p", how), start("Start with a sales file"));
  }
  const found = cohorts.flatMap((cohort) => concerns(cohort, troubles.cohorts).map((concern) => [cohort, ...concern]));
  found.sort((a, b) => URGENCY.indexOf(a[1]) - URGENCY.indexOf(b[1]));
  const troubled = new Set(found.map(([cohort]) => cohort));
  const columns = [
    ["Cohort", (cohort) => link(home(cohort), cohort.name)],
    ["State", cohortBadges],
    ["SKUs", (cohort) => whole(cohort.skus), "number"],
    ["Certified saving", (cohort) => saving(cohort.certified_saving || null), "number"],
    ["Realised, 4 weeks", (cohort) => saving(cohort.recent_saving), "number"],
    ["Orders for", (cohort) => cohort.today, "number"],
    ["Latest feed", (cohort) => ago(cohort.fed_at), "number"],
  ];
  const rows = [...troubled, ...cohorts.filter((cohort) => !troubled.has(cohort))];
  const skus = counted(cohorts.reduce((sum, cohort) => sum + cohort.skus, 0), "SKU");
  const attention = troubled.size ? `${whole(troubled.size)} in need of attention` : "nothing needs attention";
  return [
    heading([], "Cohorts", null, `${counted(cohorts.length, "cohort")} of ${skus}; ${attention}.`, start("New cohort")),
    notices(
      found.slice(0, CONCERNS_SHOWN).map(([cohort, tone, text, review]) =>
        notice(tone, [h("strong", `${cohort.name}: `), text], linkButton(review ?? home(cohort), review ? "Review" : "Open")),
      ),
    ),
    panel(
      "All cohorts",
      "Savings are shares of the reference's cost. Certified is the least that the gate expects; realised is what later sales showed.",
      table(columns, rows, { search: (cohort) => cohort.name, size: 25 }),
    ),
  ];
}
