// A change to a cohort names the state that its author saw, and fails if that has gone.
import { get, patch, path, post, session } from "./api.js";
import { notice, withReason } from "./ui.js";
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

export function startEpoch(view, cohort) {
  const start = async (why) => (await patch(path`/cohorts/${cohort.name}/settings`, { ...why, start_epoch: true }), view.refresh(notice("info", "An epoch is queued.")));
  return session.may("feed") && withReason("Run an epoch", "A new search starts on the stored sales.", start);
}

// A warning about orders, with the button that it asks for.
export const warning = (view, cohort, text) => notice("warn", sentence(text), text.includes("ask for an epoch") && startEpoch(view, cohort));

// Shows the page again once the cohort has changed, unless a decision is being typed.
export function followState(view, cohort) {
  const home = path`/cohorts/${cohort.name}`;
  view.watch(30, async () => (await stateOf(home)) !== cohort.state_id && !document.querySelector("dialog") && view.refresh());
}
