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

// From column `numbersFrom` on, cells are set to the right.
function tableRows(headings, rows, numbersFrom = 1) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell, index) => element(tag, index >= numbersFrom ? "number" : "", cell)));
  return [element("thead", "", line("th", headings)), element("tbody", "", ...rows.map((cells) => line("td", cells)))];
}

function columns() {
  return [
    { title: "SKU", value: (sku) => sku.sku },
    { title: "Name", value: (sku) => sku.name, hidden: !state.view.skus.some((sku) => sku.name) },
    { title: "Status", value: (sku) => sku.status, style: (status) => status },
    { title: `Reference cost/${state.view.period}`, value: (sku) => sku.costs?.[0] ?? null, text: figure },
    { title: `${state.view.policyArm} cost/${state.view.period}`, value: (sku) => sku.costs?.[1] ?? null, text: figure },
    { title: "Saving", value: skuSaving, text: percent, style: (saving) => (saving < 0 ? "loss" : "gain") },
    { title: "Why", value: (sku) => sku.reason },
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

function showRecord() {
  const { search, certificate, keptOn, warnings, verdict, period } = state.view;
  const rejected = Object.entries(search.rejected).map(([kind, count]) => `, ${count} ${kind}`).join("");
  byId("search").textContent =
    `${search.proposed} candidates proposed, ${search.valid} valid${rejected}. ` +
    `${search.tokens.toLocaleString("en")} model tokens used. The leaders on the latest search ${period}s, ranked with a penalty for the numbers that they tune:`;
  const leaders = search.leaders.map(([name, forecaster, proposer, round, cost]) => [name, forecaster, proposer, String(round), figure(cost)]);
  byId("leaders").replaceChildren(...tableRows(["Rule", "Forecast", "Proposer", "Round", "Cost"], leaders, 3));
  const facts = !certificate ? [["None", "No gate was run."]] : [
    ["Gate", `${certificate.gate}, a ${certificate.kind}${verdict === "backtest" ? "; the last epoch's" : ""}`],
    ["Covers", certificate.sku === null
      ? `${figure(certificate.skus)} SKUs, worth ${figure(certificate.effective_skus)} of equal cost; ${certificate.vetoed.length} vetoed`
      : `SKU ${certificate.sku}; each SKU has its own`],
    ["Evidence", `${certificate.first_date} to ${certificate.last_date}: ${certificate.verdict}`],
    ...(keptOn ? [["Rests on", `the earlier certificate for ${keptOn.first_date} to ${keptOn.last_date}, over ${figure(keptOn.skus)} SKUs`]] : []),
    ["Error rate", `${percent(certificate.error_rate)}, over ${certificate.comparisons} comparison${certificate.comparisons === 1 ? "" : "s"}`],
    ...(certificate.theory ? [
      ["Promotion bound", `${percent(certificate.theory.estimated_promotion_probability)} (estimate)`],
      ["Deployment gap", `at most ${figure(certificate.theory.estimated_deployment_gap)} per SKU-${period} (estimate)`],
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
  showOverview(view);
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
