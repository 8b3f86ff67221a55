import { at, sum } from "../collections.js";
import { cutBatches, rowCount } from "../columns/table.js";
import type { Table } from "../columns/table.js";
import type { Side } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { tuning } from "../tuning.js";
import { formatCount, option, plural } from "../wording.js";
import { dotProductOf, predictorOf } from "./predictor.js";
import { checkRatings } from "./ratings.js";
import type { Ratings } from "./ratings.js";
import type { ModelProducer } from "./remote.js";
import type { Cold, ModelState } from "./state.js";

const COLD_FATES: Record<Cold, string> = {
  empty: "their prediction is empty",
  drop: "they are left out",
  fallback: "the average user or item stands in",
};

export const SWAP_HINT = `Are users and items swapped? ${option("columns")} sets their order.`;

export function coldNote(cold: number, pairs: number, rule: Cold): string {
  const hint = cold > pairs / 2 ? ` ${SWAP_HINT}` : "";
  return `${formatCount(cold)} of ${plural(pairs, "pair")} have a user or item that the model does not know: ${COLD_FATES[rule]}.${hint}`;
}

/** Each batch's ids, with the lookups that find them in the model. */
export async function sidesOf(
  { users, items }: ModelState,
  { user, item }: Ratings,
  job: Job,
): Promise<{ users: Side; items: Side }[]> {
  const userLookup = await users.lookupFor(user, job);
  const itemLookup = await items.lookupFor(item, job);
  return user.chunks.map(({ values }, batch) => ({
    users: { ids: values, lookup: userLookup },
    items: { ids: at(item.chunks, batch).values, lookup: itemLookup },
  }));
}

/** Its one input has the columns user and item. */
export function predictions(state: ModelState, rule: Cold): ModelProducer {
  dotProductOf(state);
  async function* run(inputs: AsyncIterable<Table>[], job: Job): AsyncGenerator<Table> {
    const predictor = await predictorOf(state, rule, job);
    let cold = 0;
    let pairs = 0;
    for await (const part of at(inputs, 0)) {
      const table = cutBatches(part, tuning.batchRows);
      const sides = await sidesOf(state, checkRatings(table), job);
      const results = await job.map(
        "predictPairs",
        sides.map((pair) => ({ predictor, ...pair })),
        { nanos: rowCount(table) * (10 + predictor.users.stride / 2) },
      );
      cold += sum(results.map((result) => result.cold));
      pairs += rowCount(table);
      yield {
        ...table,
        columns: [...table.columns, { name: "prediction", type: "float", chunks: results.map(({ chunk }) => chunk) }],
      };
    }
    if (cold > 0) job.note(coldNote(cold, pairs, rule));
  }
  return {
    label: "predict",
    columns: ["user", "item", "prediction"],
    types: (inputs) => [...at(inputs, 0), "float"],
    run,
    state,
    task: { cold: rule },
  };
}
