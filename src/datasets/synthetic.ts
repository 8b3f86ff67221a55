// Draws synthetic ratings and writes them as text. The kernels give each user a hidden taste ("planting"), and then
// draw each film's raters and ratings from the seed alone, so that tasks can write ranges of films in parallel.
import { at, groupByWeight, range, sum } from "../base/collections.js";
import { sharedCopy } from "../columns/shared.js";
import { writeAtomically, writeInWaves } from "../files/output/output.js";
import type { Lease } from "../runtime/lease.js";
import type { LineStyle, PlantedUsers } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import type { Shape } from "./shape.js";

/** How a file spells each rating. The default separator is a comma. `fields` are the values on a line, in order. */
export interface FileStyle extends Partial<LineStyle> {
  fields: LineStyle["fields"];
  header?: string;
}

/** The Netflix recipe reports on this user by default, so every generated set includes the id. */
export const KNOWN_USER = 30_878;
const TASK_ROWS = 1 << 18;

/** A population with planted tastes, from which ratings are drawn. */
export class Synthetic {
  private constructor(
    readonly shape: Shape,
    private readonly seed: number,
    private readonly users: PlantedUsers,
    private readonly byTaste: boolean,
  ) {}

  /**
   * Draws the users. `shape` has each film's count of ratings and each user's activity. With `byTaste`, people mostly
   * rate what suits them, and otherwise popularity alone decides.
   */
  static async plant(shape: Shape, seed: number, job: Job, byTaste = false): Promise<Synthetic> {
    const users = await job.call(
      "plantUsers",
      { seed, weights: sharedCopy(shape.userWeights), maxId: shape.largestUserId },
      5 * shape.largestUserId,
    );
    const { ids } = users;
    // Users are sorted by activity. The known user's id is swapped to the 90th percentile, to have plenty of ratings.
    const keenPlace = Math.floor(0.9 * ids.length);
    const knownPlace = ids.indexOf(KNOWN_USER);
    if (knownPlace >= 0) ids[knownPlace] = at(ids, keenPlace);
    ids[keenPlace] = KNOWN_USER;
    return new Synthetic(shape, seed, users, byTaste);
  }

  get userIds(): number[] {
    return [...this.users.ids.toSorted()];
  }

  /**
   * Writes a file. The seed orders each film's raters: the first `skips` are passed over, and the next `counts` are
   * written. Both arrays have an entry for each film.
   */
  write(
    path: string,
    style: FileStyle,
    job: Job,
    counts = this.shape.counts,
    skips?: readonly number[],
  ): Promise<void> {
    const lines = { start: "", separator: ",", end: "\n", blocks: false, ...style };
    const tasks = groupByWeight(
      range(counts.length),
      (film) => at(counts, film) + (skips?.[film] ?? 0) / 8,
      TASK_ROWS,
    ).map((films) => {
      const from = at(films, 0);
      const to = at(films, 0) + films.length;
      return {
        seed: this.seed,
        firstFilm: from + 1,
        counts: counts.slice(from, to),
        skips: skips?.slice(from, to),
        style: lines,
        byTaste: this.byTaste,
      };
    });
    const advance = job.stage("generating", sum(counts), "rows");
    const draw = async (wave: typeof tasks, lease: Lease): Promise<Uint8Array[]> => {
      const texts = await job.map(
        "writeFilms",
        wave.map((films) => ({ users: this.users, films })),
        { nanos: 100 * sum(this.shape.counts), lease },
      );
      advance(sum(wave.flatMap((task) => task.counts)));
      return texts;
    };
    return writeAtomically(
      path,
      async (write) => {
        await write(style.header ?? "");
        await writeInWaves(tasks, draw, write, job);
      },
      job.signal,
    );
  }
}
