// How states and numbers are put to a planner. `percent` and `figure` are the report's.
import { path, session } from "./api.js";
import { inPageWords } from "./messages.js";
import { badge, h, link } from "./ui.js";

const DAY = 86_400_000;
// A shop may be closed this long without a sale.
const CLOSED_DAYS = 3;
const PERIOD_DAYS = { day: 1, week: 7, month: 31 };
const TONES = {
  good: ["certified", "live", "standing"],
  info: ["awaiting_approval", "running", "queued", "shadow", "staged", "incumbent"],
  warn: ["uncertified", "skipped", "held", "inconclusive", "aborted", "overridden", "large", "stock-out", "minimum", "overdue", "expiry", "overstock", "old-count"],
  bad: ["failed", "fallback", "rollback", "rolled_back", "refused", "unanswered", "watch_failed"],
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

export const daysAfter = (date, days) => new Date(Date.parse(date) + days * DAY).toISOString().slice(0, 10);

// The days since the period of that date ended, by this computer's calendar; 0 on the day after it.
export function daysPast(date, period) {
  const next = period === "month" ? `${daysAfter(`${date.slice(0, 8)}01`, 31).slice(0, 8)}01` : daysAfter(date, PERIOD_DAYS[period]);
  return (Date.parse(new Date().toLocaleDateString("sv")) - Date.parse(next)) / DAY;
}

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

// What calls for a person, the most pressing first: [tone, words, where to go, what for].
export function concerns(cohort, troubles = {}) {
  if (cohort.archived) return [];
  const silence = cohort.fed_at ? (Date.now() - Date.parse(cohort.fed_at)) / DAY : 0;
  const trouble = troubleOf(cohort, troubles);
  const review = cohort.waiting_epoch && path`/cohorts/${cohort.name}/epochs/${cohort.waiting_epoch}`;
  const feed = session.may("feed") ? [path`/cohorts/${cohort.name}/sales`, "Add sales"] : [];
  const isBehind = daysPast(cohort.today, cohort.period) >= CLOSED_DAYS;
  return [
    cohort.feed_refused && ["bad", `The latest sales were refused: ${inPageWords(cohort.feed_refused)}`, ...feed],
    cohort.watch_failed && ["bad", `The latest sales could not be costed, so a loss would go unseen: ${cohort.watch_failed}`],
    cohort.rolled_back && ["bad", `Rolled back to the reference: ${cohort.rolled_back}`],
    trouble.unanswered > 0 && ["bad", `${counted(trouble.unanswered, "SKU")} got no order on the latest purchase list.`],
    trouble.epoch_failed && ["bad", "The latest epoch failed."],
    trouble.fallbacks > 0 && ["warn", `The policy failed for ${counted(trouble.fallbacks, "SKU")} on the latest purchase list, and a fallback ordered.`],
    trouble.large > 0 && ["warn", `${counted(trouble.large, "SKU")} got an order far above the usual on the latest purchase list.`],
    cohort.recent_saving < 0 && ["warn", `It cost ${percent(-cohort.recent_saving)} more than the reference over the latest four weeks.`],
    isBehind && ["warn", `The sales end before ${cohort.today}, so the orders are for then.`, ...feed],
    !isBehind && silence > PERIOD_DAYS[cohort.period] + 1 && ["warn", `No sales have arrived for ${counted(Math.floor(silence), "day")}.`, ...feed],
    review && ["info", "A new epoch awaits a decision.", review, "Review"],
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

export function gateRow(label, note, { saving, lower_bound, radius, shift_margin }) {
  const bounds = radius > 0 && { saving, lower: lower_bound, upper: Math.min(saving + radius, 1), margin: shift_margin };
  return { label, note, ...bounds };
}
