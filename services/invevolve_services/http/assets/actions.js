// A change to a cohort names the state that its author saw, and fails if that has gone.
import { get, path, post } from "./api.js";
import { notice } from "./ui.js";
import { sentence } from "./words.js";

const stateOf = async (home) => (await get(home)).cohort.state_id;

export function acting(view, cohort) {
  const home = path`/cohorts/${cohort.name}`;
  return (verb, fields = { seen: cohort.state_id }) =>
    async (why) => {
      try {
        const { warnings = [] } = await post(`${home}/${verb}`, { ...why, ...fields });
        view.refresh(warnings.map((text) => notice("warn", sentence(text))));
      } catch (error) {
        if (!error.message.startsWith("seen: ")) throw error;
        view.refresh(notice("bad", "Nothing was done, since the cohort had changed meanwhile. This is how it stands now."));
      }
    };
}

// Shows the page again once the cohort has changed, unless a decision is being typed.
export function followState(view, cohort) {
  const home = path`/cohorts/${cohort.name}`;
  view.watch(30, async () => (await stateOf(home)) !== cohort.state_id && !document.querySelector("dialog") && view.refresh());
}
