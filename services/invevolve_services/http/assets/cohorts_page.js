import { everyPage, get, path, session } from "./api.js";
import { folded, h, heading, link, linkButton, notice, notices, panel, table } from "./ui.js";
import { ago, cohortBadges, concerns, counted, saving, whole } from "./words.js";

const CONCERNS_SHOWN = 8;
const URGENCY = ["bad", "warn", "info"];
const home = (cohort) => path`/cohorts/${cohort.name}`;

export async function cohortsPage(view) {
  const load = () => Promise.all([everyPage("/cohorts", "cohorts", { page_size: 1000 }), get("/troubles")]);
  const [cohorts, troubles] = await load();
  const start = (text) => session.may("administer") && linkButton("/new", text, ".primary");
  view.watch(15, async () => {
    if (JSON.stringify(await load()) !== JSON.stringify([cohorts, troubles])) view.refresh();
  });
  if (!cohorts.length) {
    const how = "A cohort is a group of SKUs that share an ordering policy. Give one a table of sales and its costs, and you get a tested policy and a purchase list.";
    return h("section.welcome", h("h1", "No cohorts yet"), h("p", how), start("Start with a sales file"));
  }
  const found = cohorts.flatMap((cohort) => concerns(cohort, troubles.cohorts).map((concern) => [cohort, ...concern]));
  found.sort((a, b) => URGENCY.indexOf(a[1]) - URGENCY.indexOf(b[1]));
  const shown = found.map(([cohort, tone, text, to, action]) => notice(tone, [link(home(cohort), h("strong", cohort.name)), ": ", text], linkButton(to ?? home(cohort), action ?? "Open")));
  const rest = shown.slice(CONCERNS_SHOWN);
  const troubled = new Set(found.map(([cohort]) => cohort));
  const columns = [
    ["Cohort", (cohort) => link(home(cohort), cohort.name)],
    ["Realised, 4 weeks", (cohort) => (cohort.live_epoch && !cohort.rollout_share && !cohort.rolled_back ? [saving(cohort.realised_saving), " if live"] : saving(cohort.recent_saving)), "number"],
    ["State", cohortBadges],
    ["Certified saving", (cohort) => saving(cohort.certified_saving || null), "number"],
    ["SKUs", (cohort) => whole(cohort.skus), "number"],
    ["Sales end before", (cohort) => cohort.today, "number"],
    ["Latest feed", (cohort) => ago(cohort.fed_at), "number"],
  ];
  const rows = [...troubled, ...cohorts.filter((cohort) => !troubled.has(cohort))];
  const skus = counted(cohorts.reduce((sum, cohort) => sum + cohort.skus, 0), "SKU");
  const attention = troubled.size ? `${whole(troubled.size)} in need of attention` : "nothing needs attention";
  return [
    heading([], "Cohorts", null, `${counted(cohorts.length, "cohort")} of ${skus}; ${attention}.`, start("New cohort")),
    notices(shown.slice(0, CONCERNS_SHOWN), rest.length > 0 && folded(counted(rest.length, "more concern"), notices(rest))),
    panel(
      "All cohorts",
      "Savings are shares of the reference's cost. Certified is the least that the gate expects; realised is what later sales showed.",
      table(columns, rows, { search: (cohort) => cohort.name, size: 25 }),
    ),
  ];
}
