// The token stays in this tab and travels in a header, where no other site can make it go.
const TOKEN = "invevolve-token";
// The server's limit. A browser would send the whole file before it read the refusal.
const UPLOAD_MIB = 256;

export const session = {
  caller: null,
  may: (right) => session.caller.rights.includes(right),
  hasToken: () => sessionStorage.getItem(TOKEN) !== null,
  signIn: (token) => sessionStorage.setItem(TOKEN, token),
  signOut: () => sessionStorage.removeItem(TOKEN),
};

export class Refusal extends Error {
  constructor(status, message, body) {
    super(message);
    Object.assign(this, { status, body });
  }
}

// A path whose inserted names are escaped: path`/cohorts/${name}`.
export const path = (texts, ...names) => String.raw({ raw: texts }, ...names.map(encodeURIComponent));

export const requestId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

async function send(method, at, body) {
  const headers = session.hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(`api/v1${at}`, { method, headers, body }).catch(() => {
    throw new Refusal(0, "The scheduler cannot be reached, or a chosen file has changed since it was chosen.");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ message: `The server answered ${response.status}.` }));
  throw new Refusal(response.status, refusal.message, refusal);
}

export const get = async (at, query = {}) => (await send("GET", `${at}?${new URLSearchParams(query)}`)).json();
export const post = async (at, body) => (await send("POST", at, body)).json();
export const patch = async (at, body) => (await send("PATCH", at, body)).json();

export function form(values) {
  const data = new FormData();
  for (const [name, value] of Object.entries(values)) if (value !== "" && value !== undefined) data.append(name, value);
  if (Object.values(values).reduce((size, value) => size + (value?.size ?? 0), 0) > UPLOAD_MIB * 2 ** 20) {
    throw new Refusal(413, `That is over the limit of ${UPLOAD_MIB} MiB. Compress the table with gzip, or split it by date.`);
  }
  return data;
}

export async function everyPage(at, key, query = {}) {
  let [rows, token] = [[], ""];
  do {
    const page = await get(at, { ...query, page_token: token });
    [rows, token] = [rows.concat(page[key]), page.next_page_token];
  } while (token);
  return rows;
}

// For the lists that go on `after` a number.
export async function everyEntry(at, key, number) {
  const rows = [];
  for (;;) {
    const page = (await get(at, { after: rows.at(-1)?.[number] ?? 0 }))[key];
    if (!page.length) return rows;
    rows.push(...page);
  }
}

export function save(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// What a person gave the pages of a cohort, while this tab lives and the cohort's day lasts.
const given = new Map();
export function givenFor({ name, today }) {
  if (given.get(name)?.today !== today) given.set(name, { today, files: {}, options: {} });
  return given.get(name);
}

export const download = async (at, body, name) => save(await (await send("POST", at, body)).blob(), name);
