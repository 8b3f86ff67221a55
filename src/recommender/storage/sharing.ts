// A model as a message for another thread. Its arrays lie in shared memory, so the message holds only references to them.
import { types } from "node:util";
import { checkThat } from "../../base/checks.js";
import { invalid } from "../../base/errors.js";
import { moveToSharedMemory } from "../../columns/shared.js";
import type { BlockList } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { IdSet } from "../data/ids.js";
import { Interactions } from "../data/interactions.js";
import { createBase, getDefinition } from "../methods/registry.js";
import { getStats } from "../state/state.js";
import type { ModelState } from "../state/state.js";

/** What `model.share()` gives. Send it with `postMessage` or as `workerData`. It cannot be stored, and its parts are private. */
export interface SharedModel {
  readonly kind: "rateloom model";
}

interface Message extends SharedModel, Pick<ModelState, "settings" | "curve"> {
  base: Omit<ReturnType<typeof getStats>, "users" | "items" | "seen">;
  /** The users' ratings, as the raw arrays of their blocks. */
  seen: BlockList;
  users: IdSet["sorted"];
  items: IdSet["sorted"];
  /** What the scorer's `share` returned, which only its method can read. */
  scorer: unknown;
}

const KIND = "rateloom model";

export async function shareModel(state: ModelState, job: Job): Promise<SharedModel> {
  await state.seen.fetch(job);
  await state.scorer.prepare(job);
  const { users, items, seen, ...base } = getStats(state);
  const message: Message = {
    kind: KIND,
    base,
    settings: state.settings,
    seen: seen.list,
    users: users.sorted,
    items: items.sorted,
    scorer: state.scorer.share(),
    curve: state.curve,
  };
  return moveToSharedMemory(message) as Message;
}

const aMessage = checkThat<Message>(
  "what model.share() gave",
  (value) => typeof value === "object" && value !== null && "kind" in value && value.kind === KIND && "base" in value,
);

export function attachModel(shared: unknown): ModelState {
  const message = aMessage("the shared model", shared);
  if (!types.isTypedArray(message.base.itemCounts))
    throw invalid("the shared model has lost its arrays. Send it with postMessage or as workerData, and not as JSON.");
  const users = new IdSet(message.users);
  const items = new IdSet(message.items);
  const seen = new Interactions(users, items, message.seen);
  const base = createBase({ ...message.base, users, items, seen }, message.settings);
  return { ...base, scorer: getDefinition(base.settings.method).attach(message.scorer, base), curve: message.curve };
}
