import { acting, followState } from "./actions.js";
import { form, get, path, post, session } from "./api.js";
import { inPageWords } from "./messages.js";
import { bullets, card, cards, dropZone, facts, folded, h, heading, hint, linkButton, notice, notices, outcome, pair, panel, table, withReason } from "./ui.js";
import * as words from "./words.js";

const WAITING = ["awaiting_approval", "held"];
const DIFF_TONES = { "+": "span.good", "-": "span.bad", " ": "span" };

export async function epochPage(view, name, id) {
  const [home, at] = [path`/cohorts/${name}`, path`/cohorts/${name}/epochs/${id}`];
  const find = ({ epochs }) => epochs.find((epoch) => epoch.id === id);
  const state = await get(home);
  const [{ cohort }, epoch] = [state, find(state)];
  if (!epoch) return notice("warn", `${name} has no recent epoch ${id}.`, linkButton(home, "Back"));
  const top = (subtitle, ...actions) => heading(words.crumbs(name), `Epoch ${id}`, words.status(epoch.standing), subtitle, actions);
  if (epoch.state === "failed") return [top(), notice("bad", `It failed after ${words.counted(epoch.failed_attempts, "attempt")}: ${epoch.error}`)];
  if (words.isUnderWay(epoch)) return [top(`Queued at ${words.moment(epoch.queued_at)}.`), progress(view, cohort, epoch, async () => find(await get(home)))];

  const { summary } = epoch;
  // An epoch that was withdrawn, or is past its retention, has no policies to show.
  const review = await get(`${at}/review`).catch((error) => (error.status === 409 ? error : Promise.reject(error)));
  if (review instanceof Error) return [top(), notice("quiet", words.sentence(review.message.replace("epoch_id: ", "")))];
  followState(view, cohort);
  const isLive = cohort.live_epoch === id && !cohort.rolled_back;
  const waits = WAITING.includes(epoch.outcome) && cohort.waiting_epoch === id;
  const orders = linkButton(`${home}/orders`, "Purchase list", ".primary");
  return [
    top(`For orders from ${summary.as_of} on.`, waits && session.may("approve") && decisions(view, cohort, epoch, review.approval_share)),
    notices(
      isLive && notice(words.cohortState(cohort)[1], `This epoch is ${words.cohortState(cohort)[0]}.`, orders),
      epoch.standing === "rolled_back" && notice("bad", `It was rolled back, and the reference orders: ${cohort.rolled_back}`),
      epoch.standing === "replaced" && cohort.live_epoch && notice("quiet", ["It no longer orders. Epoch ", words.epochLink(name, cohort.live_epoch), " took its place."]),
      epoch.outcome_reason && epoch.standing === epoch.outcome && notice(epoch.outcome === "held" ? "warn" : "quiet", `${words.sentence(words.plain(epoch.outcome))}: ${epoch.outcome_reason}`),
      waits && cohort.pinned && notice("warn", "The cohort is pinned, so it cannot be approved.", session.may("administer") && withReason("Unpin", "New epochs may replace the live one again.", acting(view, cohort)("unpin"))),
      waits && !session.may("approve") && notice("quiet", "It takes a token with the approve role to decide."),
      review.skipped_skus > 0 && notice("warn", `It gives no policy to ${words.counted(review.skipped_skus, "SKU")}.`),
    ),
    certificate(review, summary, cohort.period),
    review.suppliers.length > 0 && panel("Suppliers: promise against record", supplierHint(cohort.period), table(supplierColumns(cohort.period), review.suppliers)),
    !(isLive && cohort.rollout_share === 1) && orderChanges(at, name),
    review.changes.slice(0, 1).map((change) => panel(`The policy for ${words.counted(change.skus, "SKU")}`, null, sideBySide(name, change, true))),
    review.changes.length > 1 && otherChanges(name, review.changes.slice(1)),
    summary.warnings.length > 0 && panel("Warnings", null, bullets(summary.warnings.map(inPageWords))),
  ];
}

function progress(view, cohort, first, latest) {
  const [bar, line] = [h("progress"), h("p")];
  const show = (epoch) => {
    const [, phase, done, steps] = epoch.progress.match(/^(.*) (\d+)\/(\d+)$/) ?? [];
    if (steps > 1) bar.value = done / steps;
    else bar.removeAttribute("value");
    const waiting = epoch.state === "running" ? "Starting" : cohort.paused ? "The cohort is paused, so it will not start" : "Waiting for its turn";
    const retry = epoch.error && ` An earlier attempt failed: ${epoch.error}`;
    line.textContent = `${phase ?? waiting}${steps > 1 ? `, ${done} of ${steps}` : ""}.${retry}`;
  };
  show(first);
  view.watch(1, async () => {
    const epoch = await latest();
    return epoch.state === first.state ? show(epoch) : view.refresh();
  });
  return panel("Searching for a policy", "Each candidate is replayed on your sales, and the best face the gate on days that the search never saw. You can leave this page.", bar, line);
}

function decisions(view, cohort, epoch, share) {
  const decide = (verb) => acting(view, cohort)(verb, { epoch_id: epoch.id, seen: cohort.state_id });
  const reach = share < 1 ? `${percent(share, 0)} of the SKUs at first` : "every SKU";
  const effect = share ? `Orders start to follow this epoch on ${reach}. You can roll back at any time.` : "This epoch starts to run in shadow.";
  return [
    withReason("Reject", "Orders carry on as they are.", decide("reject"), ".danger"),
    !cohort.pinned && withReason("Approve", effect, decide("approve"), ".primary"),
  ];
}

function certificate({ certificate: found, kept_on, waste, reference_waste }, summary, period) {
  const policy = kept_on || summary.verdicts.certified ? "the evolved policy" : "an uncertified rule";
  const switched = summary.switched_skus
    ? `Under this epoch ${words.whole(summary.switched_skus)} of ${words.counted(summary.skus, "SKU")} order by ${policy}, and the rest by the reference.`
    : "Under this epoch every SKU orders by the reference, the rule that candidates must beat.";
  const all = summary.switched_skus === summary.skus ? `Under this epoch all ${words.counted(summary.skus, "SKU")} order by ${policy}.` : switched;
  const verdicts = Object.entries(summary.verdicts).map(([verdict, count]) => `${words.whole(count)} ${verdict}`);
  const chart = summary.radius > 0 && gateChart([words.gateRow("Saving over the reference", percent(summary.saving), summary)]);
  const gate = panel("The gate", "It passes when the whole bar lies right of the red margin, which allows for a change in demand.", chart);
  if (!found) return pair(panel("The certificate", null, h("p.lead", all), hint(`Each SKU was judged alone: ${verdicts.join(", ")}.`)), gate);
  if (found.best) {
    const beside = (own, reference, write) => `${write(own)}, against ${write(reference)} for the reference`;
    if (found.policy_id !== found.best.policy_id) gate.append(hint("These figures are those of the best candidate, which is not deployed."));
    gate.append(
      facts([
        ["Demand served", beside(found.best.fill_rate, found.reference_fill_rate, percent)],
        ["Average stock", beside(found.best.average_stock, found.reference_average_stock, (units) => words.amount(units * found.skus))],
        ...(waste || reference_waste ? [[`Units wasted a ${period}`, beside(waste, reference_waste, (units) => words.amount(units * found.skus))]] : []),
        ["Tested on", `${words.counted(found.days, period)}, ${found.first_date} to ${found.last_date}`],
      ]),
    );
  }
  const basis = kept_on ?? found;
  const title = ["The certificate ", words.status(kept_on ? "kept" : found.verdict), basis.kind === "screen" && words.status("a screen, not a guarantee")];
  const kept = kept_on && h("p", `That was found on ${kept_on.first_date} to ${kept_on.last_date}. This epoch's own test is ${found.verdict}.`);
  const why = [h("p.lead", basis.claim), kept, h("p", all), found.choice && hint(found.choice)];
  return pair(panel(title, null, why, folded("What this rests on", bullets(basis.assumptions))), gate);
}

function orderChanges(at, name) {
  const result = outcome();
  const compare = (stock) => result.run("Working out both lists…", async () => comparison(name, await post(`${at}/compare-orders`, stock && form({ stock }))));
  compare();
  const stock = dropZone("stock", "Drop today's stock to compare on it", "Columns sku and on_hand. Nothing is ordered or recorded.", compare, ".small");
  return panel("How today's orders would change", "With this epoch live on every SKU.", result, folded("Use another stock file", stock));
}

function comparison(name, found) {
  const { live, candidate } = found;
  const basis = {
    given: hint(`For ${found.date}, on the stock in your file.`),
    recorded: hint(`For ${found.date}, on the stock that came with the orders of ${found.stock_date}.`, found.stock_date < found.date && " It has moved since, so go by the changes and not the totals."),
    empty: notice("quiet", "No stock is known yet, so both lists start from empty shelves. Give a stock file below for the true change."),
  }[found.stock_source];
  const change = (title, key) => {
    const share = live[key] ? ` (${words.signed(candidate[key] / live[key] - 1, percent)})` : "";
    return card(title, words.signed(candidate[key] - live[key]), `From ${words.amount(live[key])} to ${words.amount(candidate[key])}${share}`);
  };
  const worse = (key, what) => candidate[key] > live[key] && notice("warn", `${words.counted(candidate[key], "SKU")} would ${what}, against ${words.whole(live[key])} now.`);
  const columns = [
    ["SKU", (line) => words.skuLink(name, line.candidate.sku)],
    ["Stock and on order", (line) => words.amount(line.stock), "number"],
    ["Now", (line) => words.whole(line.live.quantity), "number"],
    ["With this epoch", (line) => words.whole(line.candidate.quantity), "number"],
    ["Change", (line) => words.signed(line.candidate.quantity - line.live.quantity), "number"],
    ["Flags", (line) => line.candidate.flags.map(words.status)],
  ];
  return [
    basis,
    worse("unanswered", "get no order"),
    worse("fallbacks", "need a fallback"),
    worse("large", "order far more than usual"),
    cards(
      card("Orders that change", words.whole(found.changed_skus), `Of ${words.counted(found.skus, "SKU")}`),
      change("Units ordered", "units"),
      found.valued_skus ? [change("Order value", "value"), change("Stock value, with orders", "stock_value")] : change("Stock in units, with orders", "stock_units"),
    ),
    found.valued_skus < found.skus && hint(`${words.counted(found.skus - found.valued_skus, "SKU")} without a unit_cost cannot be valued in money.`),
    h("div", table(columns, found.changes, { size: 5, none: "No order changes today." })),
  ];
}

function otherChanges(name, changes) {
  const title = ({ skus, live, candidate }) =>
    `${words.counted(skus, "SKU")}: ${live.name === candidate.name ? "still" : `from ${live.name || "no policy"} to`} ${candidate.name}`;
  return panel("The other SKUs", null, changes.map((change) => folded(title(change), sideBySide(name, change, false))));
}

function sideBySide(name, { example_sku, live, candidate, diff }, open) {
  const differs = diff.some((line) => line[0] !== " ");
  const side = (title, policy) => {
    const text = differs && policy.description.split("\n").slice(1).join(" ");
    const values = Object.entries(policy.values).map(([parameter, value]) => [parameter, words.amount(value)]);
    return h("div.card", h("span.hint", title), h("h2", policy.name || "No policy"), h("p", text), policy.forecaster && hint(`It uses ${policy.forecaster}.`), facts(values));
  };
  const code = folded(differs ? "What changes in the code" : "The code, which is the same", h("pre.diff", diff.map((line) => h(DIFF_TONES[line[0]], line))));
  code.open = open && differs;
  return [
    hint(!differs && "The same rule, with the parameters that this epoch tuned. ", "Those shown are for ", words.skuLink(name, example_sku), "."),
    pair(side("Orders now", live), side("This epoch", candidate)),
    code,
  ];
}
