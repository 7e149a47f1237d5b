const PAGE_SIZE = 10;
const views = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const state = { view: views[0], page: 0, sortBy: 3, descending: true, chosen: null };
const skuSaving = ({ costs }) => (costs && costs[0] ? 1 - costs[1] / costs[0] : null);

// Strings become text nodes, so nothing from a user's file is ever read as markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function columns() {
  return [
    { title: "SKU", value: (sku) => sku.sku },
    { title: "Name", value: (sku) => sku.name, hidden: !state.view.skus.some((sku) => sku.name) },
    { title: "Status", value: (sku) => sku.status, style: (status) => status },
    { title: "Reference cost/day", value: (sku) => sku.costs?.[0] ?? null, text: figure },
    { title: `${state.view.policyArm} cost/day`, value: (sku) => sku.costs?.[1] ?? null, text: figure },
    { title: "Saving", value: skuSaving, text: percent, style: (saving) => (saving < 0 ? "loss" : "gain") },
    { title: "Why", value: (sku) => sku.reason },
  ];
}

function showSummary() {
  const { view } = state;
  byId("subtitle").textContent = view.subtitle;
  byId("verdict").textContent = byId("verdict").className = view.verdict;
  byId("claim").textContent = view.claim;
  byId("overview").hidden = byId("cards").hidden = !view.arms;
  if (!view.arms) return;
  const [reference, policy] = view.arms;
  const { saving, lower, upper } = view.saving;
  const card = (title, value, note) =>
    element("div", "card", element("span", "hint", title), element("strong", "", value), element("span", "hint", note));
  const interval = upper - lower < 200 ? `${percent(lower)} to ${percent(upper)}` : "Too few days for an interval";
  byId("cards").replaceChildren(
    card(`Saving, ${view.policyArm.toLowerCase()}`, percent(saving), `${interval}; ${view.savingNote}`),
    card("Cost per SKU-day", figure(policy.cost), `Reference: ${figure(reference.cost)}`),
    card("Fill rate", percent(policy.fillRate), `Reference: ${percent(reference.fillRate)}`),
    card("Average stock per SKU", figure(policy.stock), `Reference: ${figure(reference.stock)}`),
  );
  byId("gate-hint").textContent =
    "A policy passes when its whole bar lies right of the red shift margin." +
    (view.verdict === "backtest" ? " The blue diamond is the saving that followed." : "");
  byId("gate").replaceChildren(gateChart(view.gateRows));
  const weekly = (daily) =>
    daily.map((_, day) => daily.slice(Math.max(day - 6, 0), day + 1)).map((week) => week.reduce((a, b) => a + b) / week.length);
  byId("cost").replaceChildren(lineChart("Cost over time", view.firstDate, bothArms("", weekly(reference.daily), weekly(policy.daily)), 280));
}

function bothArms(suffix, reference, policy) {
  return [
    { name: `Reference${suffix}`, values: reference, colour: "var(--reference)" },
    { name: `${state.view.policyArm}${suffix}`, values: policy, colour: "var(--policy)" },
  ];
}

function matchingSkus() {
  const wanted = byId("filter").value.toLowerCase();
  const status = byId("status").value;
  const { value } = columns()[state.sortBy];
  return state.view.skus
    .filter((sku) => (!status || sku.status === status) && `${sku.sku} ${sku.name}`.toLowerCase().includes(wanted))
    .sort((first, second) => {
      const [a, b] = [value(first), value(second)];
      if (a === null || b === null) return (a === null) - (b === null);
      return ((a > b) - (a < b)) * (state.descending ? -1 : 1);
    });
}

function showTable() {
  const skus = matchingSkus();
  const start = state.page * PAGE_SIZE;
  const shown = skus.slice(start, start + PAGE_SIZE);
  const all = columns();
  const visible = all.filter((column) => !column.hidden);
  const headings = visible.map((column) => {
    const index = all.indexOf(column);
    const button = element("button", "", column.title + (index === state.sortBy ? (state.descending ? " ↓" : " ↑") : ""));
    button.onclick = () => {
      Object.assign(state, { descending: index === state.sortBy && !state.descending, sortBy: index, page: 0 });
      showTable();
    };
    return element("th", column.text ? "number" : "", button);
  });
  if (shown.length && !shown.includes(state.chosen)) showSku(shown[0]);
  const rows = shown.map((sku) => {
    const cells = visible.map(({ value, text, style }) => {
      const content = value(sku);
      const cell = element("td", `${text ? "number" : ""} ${style?.(content) ?? ""}`, content === null ? "–" : (text ?? String)(content));
      cell.title = cell.textContent;
      return cell;
    });
    const row = element("tr", sku === state.chosen ? "chosen" : "", ...cells);
    row.tabIndex = 0;
    row.onclick = () => {
      byId("skus").querySelector(".chosen")?.classList.remove("chosen");
      row.className = "chosen";
      showSku(sku);
    };
    row.onkeydown = (event) => event.key === "Enter" && row.click();
    return row;
  });
  byId("skus").replaceChildren(element("thead", "", element("tr", "", ...headings)), element("tbody", "", ...rows));
  byId("count").textContent = skus.length ? `${start + 1}–${start + shown.length} of ${figure(skus.length)}` : "No match";
  byId("previous").disabled = state.page === 0;
  byId("next").disabled = start + PAGE_SIZE >= skus.length;
}

async function dailyTables(view, place) {
  const packed = Uint8Array.from(atob(view.chunks[Math.floor(place / view.skusPerChunk)]), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const numbers = new Float32Array(await new Response(stream).arrayBuffer());
  const days = view.arms[0].daily.length;
  const start = (place % view.skusPerChunk) * 5 * days;
  return [0, 1, 2, 3, 4].map((table) => numbers.subarray(start + table * days, start + (table + 1) * days));
}

function policyPanel(heading, [index, values]) {
  const { name, explanation, source, proposer } = state.view.policies[index];
  const numbers = Object.entries(values).map(([key, value]) => `${key} = ${value}`).join(", ");
  return [
    element("h3", "", `${heading}: ${name}`),
    element("p", "", explanation),
    element("p", "hint", `Proposer: ${proposer}. ${numbers && `Numbers for this SKU: ${numbers}.`}`),
    element("pre", "", source),
  ];
}

async function showSku(sku) {
  const { view } = state;
  state.chosen = sku;
  byId("detail-title").textContent = `SKU ${sku.sku}${sku.name && `: ${sku.name}`}`;
  byId("detail-reason").textContent = `Status: ${sku.status}. Why: ${sku.reason}.`;
  byId("policies").replaceChildren(
    ...(sku.deployed ? policyPanel("Deployed", sku.deployed) : []),
    ...(sku.uncertified ? policyPanel("Best candidate, NOT certified", sku.uncertified) : []),
  );
  if (sku.place === null) return ["stock", "orders"].forEach((id) => byId(id).replaceChildren());
  const [demand, ...tables] = await dailyTables(view, sku.place);
  if (state.chosen !== sku) return;
  const sales = { name: "Demand", values: demand, colour: "var(--demand)", filled: true };
  byId("stock").replaceChildren(lineChart("Stock", view.firstDate, [sales, ...bothArms(" stock", tables[0], tables[1])], 220));
  byId("orders").replaceChildren(lineChart("Orders", view.firstDate, bothArms(" orders", tables[2], tables[3]), 220));
}

function showRecord() {
  const { search, certificate, warnings, verdict } = state.view;
  const rejected = Object.entries(search.rejected).map(([kind, count]) => `, ${count} ${kind}`).join("");
  byId("search").textContent =
    `${search.proposed} candidates proposed, ${search.valid} valid${rejected}. ` +
    `${search.tokens.toLocaleString("en")} model tokens used. The leaders on the latest search days:`;
  const line = (tag, cells) => element("tr", "", ...cells.map((cell, index) => element(tag, index > 1 ? "number" : "", cell)));
  byId("leaders").replaceChildren(
    line("th", ["Policy", "Proposer", "Round", "Cost"]),
    ...search.leaders.map(([name, proposer, round, cost]) => line("td", [name, proposer, String(round), figure(cost)])),
  );
  const facts = !certificate ? [["None", "No gate was run."]] : [
    ["Gate", `${certificate.gate}, a ${certificate.kind}${verdict === "backtest" ? "; the last epoch's" : ""}`],
    ["Covers", certificate.sku === null
      ? `${figure(certificate.skus)} SKUs, worth ${figure(certificate.effective_skus)} of equal cost; ${certificate.vetoed.length} vetoed`
      : `SKU ${certificate.sku}; each SKU has its own`],
    ["Days", `${certificate.first_date} to ${certificate.last_date}`],
    ["Error rate", `${percent(certificate.error_rate)}, over ${certificate.comparisons} comparisons`],
    ...(certificate.theory ? [
      ["Promotion bound", `${percent(certificate.theory.estimated_promotion_probability)} (estimate)`],
      ["Deployment gap", `at most ${figure(certificate.theory.estimated_deployment_gap)} per SKU-day (estimate)`],
    ] : []),
  ];
  byId("certificate").replaceChildren(...facts.flatMap(([term, text]) => [element("dt", "", term), element("dd", "", text)]));
  byId("assumptions").replaceChildren(...(certificate?.assumptions ?? []).map((text) => element("li", "", text)));
  byId("warnings").replaceChildren(...warnings.map((text) => element("li", "", text)));
  byId("notes").hidden = !warnings.length;
}

function showCohort(view) {
  Object.assign(state, { view, page: 0, chosen: null });
  const statuses = [...new Set(view.skus.map((sku) => sku.status))];
  const counted = (status) => `${status} (${figure(view.skus.filter((sku) => sku.status === status).length)})`;
  byId("status").replaceChildren(new Option("Any status", ""), ...statuses.map((status) => new Option(counted(status), status)));
  showSummary();
  showTable();
  showRecord();
}

function turnTo(page) {
  state.page = page;
  showTable();
}

byId("filter").oninput = byId("status").onchange = () => turnTo(0);
byId("previous").onclick = () => turnTo(state.page - 1);
byId("next").onclick = () => turnTo(state.page + 1);
byId("cohort-choice").hidden = views.length < 2;
byId("cohort").append(...views.map((view, index) => new Option(view.name, index)));
byId("cohort").onchange = (event) => showCohort(views[event.target.value]);
showCohort(views[0]);
