// The server's messages name options as the command line does. A page has its own words for them.
const OWN_WORDS = [
  [/^(seen|request_id|epoch_id|cohort|sales|date|reason|share): /, ""],
  [/give --force/g, "store it anyway on the Add sales page"],
  [/run evolve again, or ask for an epoch/g, "run an epoch"],
  [/give a new --mapping/g, "say so under “How it was read”"],
  [/name it with --column \S+/g, "choose it under “How it was read”"],
  [/(give |with )?(inspect )?--(save-)?mapping( FILE)?/g, "$1“How it was read”"],
  [/--items\b/g, "“Item table”"],
  [/--in-stock\b/g, "“In-stock flags”"],
];
const OPTION = /(?<=^|[\s(])--([a-z][a-z-]*[a-z])\b/g;

export const labelOf = (name) => name[0].toUpperCase() + name.slice(1).replace(/[-_]/g, " ");
export const optionsIn = (text) => Array.from(text.matchAll(OPTION), ([, name]) => name.replaceAll("-", "_"));

export function inPageWords(text) {
  const own = OWN_WORDS.reduce((said, [pattern, words]) => said.replace(pattern, words), text);
  const named = own.replace(OPTION, (_, name) => `“${labelOf(name)}”`);
  return named === text ? text : named.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}
