// How states and numbers are put to a planner. `percent` and `figure` are the report's.
import { path } from "./api.js";
import { badge, h, link } from "./ui.js";

const DAY = 86_400_000;
const PERIOD_DAYS = { day: 1, week: 7, month: 31 };
const TONES = {
  good: ["certified", "deployed", "standing"],
  info: ["awaiting_approval", "running", "queued", "shadow", "staged"],
  warn: ["uncertified", "skipped", "held", "inconclusive", "aborted", "overridden", "large", "stock-out", "minimum", "overdue", "expiry", "overstock", "old-count"],
  bad: ["failed", "fallback", "rollback", "rolled_back", "refused", "unanswered"],
};

export const plain = (name) => name.replaceAll("_", " ");
// A first word such as unit_cost is a name, and stays as it is.
export const sentence = (text) => text.replace(/^[a-z](?=[a-z-]*(?:[ :,]|$))/, (letter) => letter.toUpperCase());
export const whole = (value) => (value === null ? "–" : Math.round(value).toLocaleString("en"));
export const amount = (value) => (value === null ? "–" : Math.abs(value) >= 100 ? whole(value) : figure(value));
export const money = (value) => (value === null ? "–" : value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }));
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const signed = (value, write = amount) => (value ? `${value > 0 ? "+" : "−"}${write(Math.abs(value))}` : "0");
export const saving = (share) => (share === null ? "–" : h(share < 0 ? "span.loss" : "span", percent(share).replace("-", "−")));
export const status = (name) => badge([plain(name), Object.keys(TONES).find((tone) => TONES[tone].includes(name)) ?? "quiet"]);
export const moment = (time) => new Date(time).toLocaleString("sv", { dateStyle: "short", timeStyle: "short" });
export const isUnderWay = (epoch) => ["queued", "running"].includes(epoch.state);
export const skuLink = (cohort, sku) => Object.assign(link(path`/cohorts/${cohort}/skus/${sku}`, sku), { title: sku });
export const epochLink = (cohort, id) => id && link(path`/cohorts/${cohort}/epochs/${id}`, id);
export const crumbs = (cohort) => [["/", "Cohorts"], [path`/cohorts/${cohort}`, cohort]];

export function ago(time) {
  if (!time) return "–";
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return `${minutes < 2880 ? counted(Math.floor(minutes / 60), "hour") : counted(Math.floor(minutes / 1440), "day")} ago`;
}

// Whether the period that orders are for is over, by this computer's clock.
export const isPast = (date, period) => (Date.now() - Date.parse(date)) / DAY > PERIOD_DAYS[period] + 0.5;

export function cohortState(cohort) {
  if (cohort.archived) return ["archived", "quiet"];
  if (cohort.rolled_back) return ["rolled back", "bad"];
  if (!cohort.live_epoch) return cohort.waiting_epoch ? ["awaiting approval", "info"] : ["not live yet", "quiet"];
  if (cohort.rollout_share === 0) return ["in shadow", "info"];
  return cohort.rollout_share < 1 ? [`live on ${percent(cohort.rollout_share, 0)}`, "info"] : ["live", "good"];
}

export const cohortBadges = (cohort) =>
  h("span", badge(cohortState(cohort)), ["paused", "pinned"].map((name) => cohort[name] && badge([name, "warn"])));

export const troubleOf = ({ name }, troubles) => (Object.hasOwn(troubles, name) ? troubles[name] : {});
// An order's place in a list: those that are most likely wrong come first.
export const urgency = ({ error, fallback, flags, quantity }) => [error, fallback, flags.includes("large"), flags.length, quantity, true].findIndex(Boolean);

// What calls for a person, the most pressing first: [tone, words, where to go].
export function concerns(cohort, troubles = {}) {
  if (cohort.archived) return [];
  const silence = cohort.fed_at ? (Date.now() - Date.parse(cohort.fed_at)) / DAY : 0;
  const trouble = troubleOf(cohort, troubles);
  const review = cohort.waiting_epoch && path`/cohorts/${cohort.name}/epochs/${cohort.waiting_epoch}`;
  return [
    cohort.feed_refused && ["bad", `The latest sales were refused: ${cohort.feed_refused}`],
    cohort.rolled_back && ["bad", `Rolled back to the reference: ${cohort.rolled_back}`],
    trouble.unanswered > 0 && ["bad", `${counted(trouble.unanswered, "SKU")} got no order on the latest purchase list.`],
    trouble.epoch_failed && ["bad", "The latest epoch failed."],
    trouble.fallbacks > 0 && ["warn", `The policy failed for ${counted(trouble.fallbacks, "SKU")} on the latest purchase list, and a fallback ordered.`],
    trouble.large > 0 && ["warn", `${counted(trouble.large, "SKU")} got an order far above the usual on the latest purchase list.`],
    cohort.recent_saving < 0 && ["warn", `It cost ${percent(-cohort.recent_saving)} more than the reference over the latest four weeks.`],
    silence > PERIOD_DAYS[cohort.period] + 1 && ["warn", `No sales have arrived for ${counted(Math.floor(silence), "day")}.`],
    review && ["info", "A new epoch awaits a decision.", review],
  ].filter(Boolean);
}

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

export function settingRows(settings) {
  const text = (name, value) => {
    if (name === "order_days") return value.map((day) => WEEKDAYS[day]).join(", ");
    if (name === "reference") return value.match(/"""\s*(.*?)(?:"""|\n)/)?.[1] ?? value.slice(0, 80);
    return typeof value === "number" ? value.toLocaleString("en", { maximumSignificantDigits: 6 }) : [value].flat().join(", ");
  };
  const given = Object.entries(settings).filter(([, value]) => value !== null && value.length !== 0);
  return given.map(([name, value]) => [sentence(plain(name)), text(name, value)]);
}

export function costChart(results) {
  const series = [
    { name: "Reference", values: results.map((result) => result.reference.total), colour: "var(--reference)" },
    { name: "What ordered", values: results.map((result) => result.costs.total), colour: "var(--policy)" },
  ];
  return lineChart("Cost over time", results.map((result) => result.date), series);
}

export function gateRow(label, note, { saving, lower_bound, radius, shift_margin }) {
  const bounds = radius > 0 && { saving, lower: lower_bound, upper: Math.min(saving + radius, 1), margin: shift_margin };
  return { label, note, ...bounds };
}
