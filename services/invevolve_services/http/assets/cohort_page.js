import { acting, followState, startEpoch } from "./actions.js";
import { everyEntry, everyPage, get, path, session } from "./api.js";
import { gain, results } from "./results.js";
import { card, cards, empty, facts, folded, h, heading, hint, linkButton, notice, notices, outcome, panel, tabbed, table, withReason } from "./ui.js";
import * as words from "./words.js";

const GATE_ROWS = 6;

export async function cohortPage(view, name) {
  const at = path`/cohorts/${name}`;
  const [{ cohort, settings, epochs }, troubles, { total }] = await Promise.all([get(at), get("/troubles"), get(`${at}/results`, { by_period: true })]);
  const act = acting(view, cohort);
  const [latest, trouble] = [epochs.at(-1), words.troubleOf(cohort, troubles.cohorts)];
  if (latest && words.isUnderWay(latest)) {
    view.watch(2, async () => !words.isUnderWay((await get(at)).epochs.find(({ id }) => id === latest.id)) && view.refresh());
  } else followState(view, cohort);
  const dismiss = session.may("approve") && withReason("Dismiss", "The refusal is no longer shown, and its alert ends.", act("dismiss"));
  const concern = ([tone, text, to, action], place) => notice(tone, text, !place && cohort.feed_refused && dismiss, to && linkButton(to, action, tone === "info" ? ".primary" : ""));
  const isShadow = cohort.live_epoch && !cohort.rolled_back && !cohort.rollout_share;
  const canOrder = !cohort.archived && epochs.some((epoch) => epoch.state === "succeeded");
  return [
    heading(
      [["/", "Cohorts"]],
      name,
      words.cohortBadges(cohort),
      `${words.counted(cohort.skus, "SKU")}, by the ${cohort.period}. Mode: ${cohort.mode}.`,
      !cohort.archived && [controls(cohort, act), session.may("feed") && linkButton(`${at}/sales`, "Add sales")],
      canOrder && [linkButton(`${at}/plan`, "Plan"), linkButton(`${at}/orders`, "Purchase list", ".primary")],
    ),
    notices(
      words.concerns(cohort, troubles.cohorts).map(concern),
      latest && words.isUnderWay(latest) && notice("info", `An epoch is ${latest.state}.`, linkButton(at + path`/epochs/${latest.id}`, "Watch")),
    ),
    cards(
      card("Certified saving", words.saving(cohort.certified_saving || null), cohort.certified_saving ? "The least that the gate expects" : "No certified policy is live"),
      isShadow
        ? card("Would have saved", words.saving(cohort.realised_saving), `In shadow, over ${words.counted(cohort.watched_days, cohort.period)}`)
        : card("Realised, 4 weeks", words.saving(cohort.recent_saving), cohort.recent_saving === null ? "Known once later sales arrive" : "Against the reference"),
      card("Saved so far", total?.periods ? gain(total.saving) : "–", total?.periods ? `In money, over ${words.counted(total.periods, cohort.period)}` : "Nothing yet"),
      card("Latest feed", words.ago(cohort.fed_at), `The sales end before ${cohort.today}`),
    ),
    rollout(cohort, act),
    results(cohort),
    gate(epochs),
    tabbed([
      trouble.unanswered + trouble.fallbacks + trouble.large > 0 && ["Orders to look at", () => doubtfulOrders(name, trouble.date)],
      ["Epochs", () => [table(epochColumns(name), epochs.toReversed(), { none: "No epoch has run yet." }), !cohort.archived && h("div.tools", startEpoch(view, cohort))]],
      ["SKUs", () => skus(name)],
      ["Sales received", () => submissions(at, act)],
      ["Audit log", () => audit(name)],
      ["Settings", () => [facts(words.settingRows(settings)), hint("Those that are not listed have their defaults.")]],
    ].filter(Boolean)),
  ];
}

function rollout(cohort, act) {
  if (!cohort.live_epoch || cohort.rolled_back || !(cohort.rollout_share > 0 && cohort.rollout_share < 1)) return null;
  const others = cohort.incumbent_epoch ? ["epoch ", words.epochLink(cohort.name, cohort.incumbent_epoch)] : "the reference";
  const [members, next] = [outcome(), percent(Math.min(2 * cohort.rollout_share, 1), 0)];
  const listed = folded("Its SKUs", members);
  listed.addEventListener("toggle", () => members.run("Loading…", () => skus(cohort.name, (sku) => sku.in_rollout)), { once: true });
  return panel(
    "Rollout",
    null,
    h("progress", { value: cohort.rollout_share, ariaLabel: "Share of SKUs" }),
    h("p", `${percent(cohort.rollout_share, 0)} of the SKUs order by epoch `, words.epochLink(cohort.name, cohort.live_epoch), ", and the rest by ", others, "."),
    session.may("approve") && h("div.actions", withReason("Widen", `The live epoch goes to ${next} of the SKUs now.`, act("widen"))),
    listed,
  );
}

function gate(epochs) {
  const judged = epochs.filter((epoch) => epoch.summary).slice(-GATE_ROWS).reverse();
  const rows = judged.map(({ summary, standing }) => words.gateRow(summary.as_of, words.plain(standing), summary));
  const note = "Each epoch's best saving, with its bounds. It passes when its whole bar lies right of the red margin.";
  return panel("The gate", note, rows.length ? gateChart(rows) : empty("No epoch has reached the gate yet."));
}

const epochColumns = (name) => [
  ["Epoch", (epoch) => words.epochLink(name, epoch.id)],
  ["State", (epoch) => words.status(epoch.standing)],
  ["Queued", (epoch) => words.moment(epoch.queued_at)],
  ["Cause", (epoch) => epoch.trigger],
  ["Certified saving", (epoch) => words.saving(epoch.summary?.certified_saving || null), "number"],
  ["SKUs switched", ({ summary }) => (summary ? `${words.whole(summary.switched_skus)} of ${words.whole(summary.skus)}` : "–"), "number"],
];

async function doubtfulOrders(name, date) {
  const records = await everyPage(path`/cohorts/${name}/orders`, "records", { first_date: date, last_date: date });
  const last = [...new Map(records.map(({ order }) => [order.sku, order])).values()];
  const orders = last.filter((order) => order.error || order.fallback || order.flags.includes("large"));
  const columns = [
    ["SKU", (order) => words.skuLink(name, order.sku)],
    [`Order for ${date}`, (order) => words.whole(order.quantity), "number"],
    ["Flags", (order) => order.flags.map(words.status)],
    ["Why", (order) => order.error || order.note, "words"],
  ];
  return table(columns, orders.sort((a, b) => words.urgency(a) - words.urgency(b)), { search: (order) => order.sku });
}

async function skus(name, isListed = () => true) {
  const columns = [
    ["SKU", ({ sku }) => words.skuLink(name, sku)],
    ["Status", (sku) => words.status(sku.override ? "overridden" : sku.status)],
    ["Policy", (sku) => sku.policy_name],
    ["Why", (sku) => sku.reason, "words"],
  ];
  return table(columns, (await everyPage(path`/cohorts/${name}/skus`, "skus")).filter(isListed), { search: (sku) => `${sku.sku} ${sku.status}` });
}

async function submissions(at, act) {
  const retract = ({ number, state }) =>
    session.may("feed") && state === "standing" &&
    withReason("Retract", `The sales of submission ${number} are taken back, and the epochs that used them are withdrawn.`, act("retract", { submission: number }));
  const columns = [
    ["No.", (entry) => String(entry.number)],
    ["Time", (entry) => words.moment(entry.time)],
    ["By", (entry) => entry.actor],
    ["Dates", (entry) => (entry.first_date === entry.last_date ? entry.first_date : `${entry.first_date} to ${entry.last_date}`)],
    ["SKUs", (entry) => words.whole(entry.skus), "number"],
    ["State", (entry) => [words.status(entry.state), entry.forced && words.status("forced")]],
    ["Warnings", (entry) => entry.warnings.join("; "), "words"],
    ["", retract, "number"],
  ];
  return table(columns, (await everyEntry(`${at}/submissions`, "submissions", "number")).reverse());
}

async function audit(name) {
  const columns = [
    ["Time", (entry) => words.moment(entry.time)],
    ["By", (entry) => entry.actor],
    ["Action", (entry) => words.status(entry.action)],
    ["Epoch", (entry) => words.epochLink(name, entry.epoch_id)],
    ["Detail", (entry) => entry.detail, "words"],
  ];
  const entries = await everyEntry(path`/cohorts/${name}/audit`, "entries", "id");
  return table(columns, entries.reverse(), { search: (entry) => `${entry.actor} ${entry.action} ${entry.detail}` });
}

const controls = (cohort, act) => [
  session.may("approve") && cohort.live_epoch && !cohort.rolled_back && withReason("Roll back", "Every SKU orders by the reference from now on.", act("rollback"), ".danger"),
  session.may("administer") && [
    cohort.paused
      ? withReason("Resume", "Epochs start again.", act("resume"))
      : withReason("Pause", "No epoch starts until you resume. Sales and orders carry on.", act("pause")),
    cohort.pinned
      ? withReason("Unpin", "New epochs may replace the live one again.", act("unpin"))
      : cohort.live_epoch && withReason("Pin", "No new epoch replaces the live one until you unpin it.", act("pin")),
  ],
];
