// The cohort as a whole: the verdict, the savings, and where they come from.

const COMPARATOR = "Forecast plus safety stock";

function bothArms(suffix, reference, policy) {
  return [
    { name: `Reference${suffix}`, values: reference, colour: "var(--reference)" },
    { name: `${state.view.policyArm}${suffix}`, values: policy, colour: "var(--policy)" },
  ];
}

function showOverview(view) {
  byId("subtitle").textContent = view.subtitle;
  byId("verdict").textContent = byId("verdict").className = view.verdict;
  byId("claim").textContent = view.claim;
  byId("choice").textContent = view.choice ?? "";
  byId("overview").hidden = byId("cards").hidden = !view.arms;
  byId("service").hidden = !view.curves;
  byId("reality").hidden = !view.actual;
  byId("parts").hidden = !view.itemised;
  byId("supply").hidden = !view.suppliers.length;
  if (view.suppliers.length) showSuppliers(view);
  byId("history").hidden = !view.epochs;
  if (view.epochs) byId("epochs").replaceChildren(...tableRows(["From", "What ordered", "Certificate", "Why"], view.epochs, 4));
  if (!view.arms) return;
  showCards(view);
  byId("gate-hint").textContent =
    "A policy passes when its whole bar lies right of the red shift margin." +
    (view.verdict === "backtest" ? " The blue diamond is the saving that followed." : "");
  byId("gate").replaceChildren(gateChart(view.gateRows));
  showCosts(view);
  showSources(view);
  if (view.curves) showCurves(view);
  if (view.actual) showActual(view);
  if (view.itemised) showItemised(view);
}

function showCards({ arms: [reference, policy], saving, againstForecast, savingNote, period, target, policyArm }) {
  const card = (title, value, note) =>
    element("div", "card", element("span", "hint", title), element("strong", "", value), element("span", "hint", note));
  const interval = ({ lower, upper }) => (upper - lower < 200 ? `${percent(lower)} to ${percent(Math.min(upper, 1))}` : `Too few ${period}s for an interval`);
  const aim = target?.lostSaleCost ? `. Target: ${percent(target.fillRate)}, by a lost-sale cost of ${figure(target.lostSaleCost)}` : "";
  byId("cards").replaceChildren(
    card(policyArm === "Best candidate" ? "Best candidate's saving, not deployed" : "Saving against the reference", percent(saving.saving), `${interval(saving)}; ${savingNote}`),
    card("Against forecast plus safety stock", percent(againstForecast.saving), `${interval(againstForecast)}; a 95% interval, and not certified`),
    card("Fill rate", percent(policy.fillRate), `Reference: ${percent(reference.fillRate)}${aim}`),
    card("Average stock per SKU", figure(policy.stock), `Reference: ${figure(reference.stock)}`),
  );
}

function showCosts({ arms, dates, period }) {
  const span = period === "day" ? 7 : 1;
  const [reference, policy, comparator] = arms.map(({ daily }) =>
    daily.map((_, day) => daily.slice(Math.max(day + 1 - span, 0), day + 1)).map((days) => days.reduce((a, b) => a + b) / days.length),
  );
  byId("cost-hint").textContent = `Total cost per ${period}${span > 1 ? ", as a 7-day mean" : ""}.`;
  const series = [...bothArms("", reference, policy), { name: COMPARATOR, values: comparator, colour: "var(--comparator)", dashed: true }];
  byId("cost").replaceChildren(lineChart("Cost over time", dates, series, 280));
}

function showSources({ arms: [reference, policy, comparator], policyArm, period, explanation, verdict }) {
  const share = (from, to) => (reference.cost ? (from.cost - to.cost) / reference.cost : 0);
  const [byForecast, byRule] = [share(reference, comparator), share(comparator, policy)];
  const does = (saving) => `${saving < 0 ? "costs" : "saves"} ${percent(Math.abs(saving))}`;
  // In a backtest the gate may hold the rule back, and that counts against it.
  const [forecaster, terms] = explanation?.forecaster.split(/ (?:with|and) its own terms/) ?? [];
  const rule = `${verdict === "backtest" ? "the gated rule" : "the rule"}${terms ? " with its terms" : ""} ${does(byRule)}`;
  byId("split").textContent = `The forecast ${does(byForecast)} of the reference's cost, and ${rule}.`;
  byId("steps").replaceChildren(
    barChart("Cost of each arm", [
      { label: "Reference", value: reference.cost, colour: "var(--reference)", note: "" },
      { label: COMPARATOR, value: comparator.cost, colour: "var(--comparator)", note: `the forecast ${does(byForecast)}` },
      { label: policyArm, value: policy.cost, colour: "var(--policy)", note: rule },
    ]),
  );
  byId("split-hint").textContent =
    `Cost per SKU-${period}. The middle bar gives the policy's own forecast${forecaster ? `, ${forecaster},` : ""} ${terms ? "without its terms " : ""}` +
    "to the textbook rule, tuned in the same way.";
}

function showCurves({ curves, policyArm, period, verdict }) {
  const { reference, policy, sameService, inMoney, skus } = curves;
  const today = reference.find((point) => point.factor === 1);
  const amount = (stock) => (inMoney ? `${figure(stock)} at unit cost` : `${figure(stock)} units`);
  const service = `the reference's fill rate of ${percent(today.fill_rate)}`;
  const change = 1 - sameService / today.stock;
  byId("same-service").textContent =
    sameService === null || !today.stock
      ? `No lost-sale cost that was tried gave the policy ${service}.`
      : `Same service, ${percent(Math.abs(change), 0)} ${change < 0 ? "more" : "less"} stock: ${amount(sameService)} in place of ${figure(today.stock)}, at ${service}.`;
  const points = (curve) =>
    curve.map(({ fill_rate, stock, factor }) => ({
      x: fill_rate,
      y: stock,
      marked: factor === 1,
      title: `${percent(fill_rate)} served with ${amount(stock)}; lost-sale cost ×${figure(factor)}`,
    }));
  const series = [
    { name: "Reference", points: points(reference), colour: "var(--reference)" },
    { name: verdict === "backtest" ? "Best finalist" : policyArm, points: points(policy), colour: "var(--policy)" },
  ];
  const gap = sameService === null ? null : { x: today.fill_rate, from: today.stock, to: sameService };
  byId("curves").replaceChildren(curveChart("Stock against fill rate", ["Fill rate", `Average stock, ${inMoney ? "at unit cost" : "in units"}`], series, gap));
  byId("curves-hint").textContent =
    `The large dots have your costs; the others are tuned for another lost-sale cost. All are on ${verdict === "backtest" ? "the last epoch's" : "the"} ` +
    `held-out ${period}s, in total for ${skus < curves.of ? `${figure(skus)} of the ` : ""}${figure(curves.of)} SKUs.`;
}

function showItemised({ itemised, policyArm, period }) {
  const names = ["Reference", policyArm, COMPARATOR];
  const titles = { holding: "Holding", lost_sales: "Lost sales", waste: "Waste", ordering: "Ordering", freight: "Freight", share: "Wasted, per unit sold" };
  const parts = Object.keys(titles).filter((part) => itemised.some((arm) => arm[part]));
  const cells = (arm, index) => [names[index], ...parts.map((part) => (part === "share" ? percent : figure)(arm[part]))];
  byId("parts-hint").textContent = `What each arm's cost per SKU-${period} is made of.`;
  byId("itemised").replaceChildren(...tableRows(["", ...parts.map((part) => titles[part])], itemised.map(cells)));
}

function showSuppliers({ suppliers, period }) {
  const columns = supplierColumns(period);
  byId("supply-hint").textContent = supplierHint(period);
  byId("suppliers").replaceChildren(...tableRows(columns.map(([title]) => title), suppliers.map((row) => columns.map(([, cell]) => cell(row)))));
}

function showActual({ actual: { skus, rows }, policyArm, period, suppliers }) {
  const inMoney = rows[0].value !== null;
  const names = ["What really happened", "Reference, replayed", `${policyArm}, replayed`];
  byId("actual-hint").textContent =
    `For the ${figure(skus)} SKUs with stock counts, over the same ${period}s. Real lost sales are an estimate: the demand put back ` +
    `where the shelf ran empty. A replay has ${suppliers.length ? "" : "no late or short deliveries, and "}no shrinkage.`;
  const cells = ({ stock, value, lost, fillRate }, index) => [names[index], figure(stock), ...(inMoney ? [figure(value)] : []), figure(lost), percent(fillRate)];
  byId("actual").replaceChildren(...tableRows(["", "Units held, on average", ...(inMoney ? ["At unit cost"] : []), "Units lost", "Fill rate"], rows.map(cells)));
}
