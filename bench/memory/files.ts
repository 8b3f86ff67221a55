// The files of the benchmarks of memory and of the cluster. Each is made on first use, and kept in the cache folder.
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "#dist/datasets/download.js";
import { quote, runCommand, runDuckDb } from "./processes.js";

/**
 * "tenfold" has ten times the ratings and the users, and the same items. "plays" has a row for each rating's pair.
 * "catalogue" has a fifth of the ratings, and about a million items.
 */
export type FileName = "ratings.csv" | "ratings.parquet" | "tenfold.parquet" | "plays.parquet" | "catalogue.csv";

const NETFLIX = { ratings: 100_480_507, users: 480_189, items: 17_770 };

/** The pairs in another order, with a number and the text id of a session: a user's plays in one week. */
const PLAYS = `select "user", item, (hash("user", item) % 7200)::int as seconds,
  printf('%016x', hash("user", time - dayofweek(time)::int)) as session
  from $ratings order by hash(item, "user")`;

export class Files {
  readonly folder: string;

  constructor(
    private readonly scale: number,
    private readonly threads: number,
  ) {
    this.folder = join(cacheFolder(), "bench", `scale-${scale}`, "memory");
    mkdirSync(this.folder, { recursive: true });
  }

  path(name: FileName): string {
    const path = join(this.folder, name);
    if (existsSync(path)) return path;
    console.error(`making ${path}`);
    const run = (...args: string[]): unknown => runCommand(args, this.threads);
    const draft = join(this.folder, "draft");
    if (name === "ratings.csv") run("generate", path, `--scale=${this.scale}`);
    else if (name === "ratings.parquet") run("convert", this.path("ratings.csv"), path);
    else if (name === "catalogue.csv") {
      const [ratings, users, items] = [20e6, 200e3, 1.1e6].map((count) => Math.round(this.scale * count));
      run("generate", path, `--ratings=${ratings}`, `--users=${users}`, `--items=${items}`);
    } else if (name === "tenfold.parquet") {
      const [ratings, users] = [NETFLIX.ratings, NETFLIX.users].map((count) => Math.round(10 * this.scale * count));
      run("generate", `${draft}.csv`, `--ratings=${ratings}`, `--users=${users}`, `--items=${NETFLIX.items}`);
      run("convert", `${draft}.csv`, path);
      rmSync(`${draft}.csv`);
    } else {
      const query = PLAYS.replace("$ratings", () => quote(this.path("ratings.parquet")));
      runDuckDb([`copy (${query}) to ${quote(draft)} (format parquet)`], this.threads);
      renameSync(draft, path);
    }
    return path;
  }
}
