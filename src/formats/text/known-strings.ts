// Shares text dictionaries between the waves of a read. Text ids repeat all through a file, so each wave's tasks look
// their cells up in the dictionary of the wave before, and collect only the new strings. That leaves little to sort and
// merge.
// A wave is a group of parsing tasks whose results are in memory together.
import { at, sum } from "../../base/collections.js";
import { stringCount } from "../../columns/strings.js";
import { rowCount } from "../../columns/table.js";
import type { Strings, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type { Parsed, Vocabulary } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";

/** A larger dictionary would cost each wave more to merge than it saves. */
const MOST_STRINGS = 1 << 22;
/**
 * Sharing stops for a column if a smaller share of a wave's cells was known, as in a file that is sorted by that
 * column.
 */
const LEAST_KNOWN_SHARE = 0.1;

/** A column's sorted strings, a hash index over them (`vocabulary`), and the lease that owns the index. */
interface Known {
  dictionary: Strings;
  vocabulary: Vocabulary;
  lease: Lease;
}

export class KnownStrings {
  private readonly columns: (Known | undefined)[] = [];
  /** The indexes of the columns for which sharing has stopped. */
  private readonly abandoned = new Set<number>();

  /** For each column, the hash index over its dictionary, in which the next wave's tasks look cells up. */
  get vocabularies(): (Vocabulary | undefined)[] {
    return Array.from(this.columns, (known) => known?.vocabulary);
  }

  getDictionary(column: number): Strings | undefined {
    return this.columns[column]?.dictionary;
  }

  /**
   * Indexes a finished wave's dictionaries for the next wave. `results` are the tasks' results that the table was made
   * of.
   */
  async learn(table: Table, results: readonly Parsed[], job: Job): Promise<void> {
    const learning = table.columns.map(async ({ dictionary }, column) => {
      if (!dictionary || dictionary.isPlain || stringCount(dictionary) === 0 || this.abandoned.has(column)) return;
      const previous = this.columns[column];
      if (previous?.dictionary === dictionary) return;
      previous?.lease.release();
      this.columns[column] = undefined;
      // The first wave knew nothing, but its own repeats show as well whether sharing will pay.
      const knownCells = previous
        ? sum(results.map((parsed) => at(parsed.knownCells, column)))
        : rowCount(table) - stringCount(dictionary);
      if (stringCount(dictionary) > MOST_STRINGS || knownCells < LEAST_KNOWN_SHARE * rowCount(table)) {
        this.abandoned.add(column);
        return;
      }
      const lease = job.lease();
      const nanos = 50 * stringCount(dictionary);
      const vocabulary = at(await job.map("indexVocabulary", [{ dictionary }], { nanos, lease }), 0);
      this.columns[column] = { dictionary, vocabulary, lease };
    });
    await Promise.all(learning);
  }

  [Symbol.dispose](): void {
    for (const known of this.columns) known?.lease.release();
  }
}
