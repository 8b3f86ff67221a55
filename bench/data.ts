// The files that workloads and peers read. Each is made on first use, and kept in the cache folder.
import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { range } from "#dist/base/collections.js";
import { asBytes } from "#dist/columns/shared.js";
import { inventFilm, inventViewer } from "#dist/datasets/catalogue.js";
import { cacheFolder } from "#dist/datasets/download.js";
import { computeShape } from "#dist/datasets/shape.js";
import type { SizeOptions } from "#dist/datasets/shape.js";
import { Synthetic } from "#dist/datasets/synthetic.js";
import type { FileStyle } from "#dist/datasets/synthetic.js";
import type { Job } from "#dist/runtime/job.js";
import { col } from "rateloom";
import type { DataFrame, Engine, TrainOptions } from "rateloom";
import { findMovieLens } from "./movielens.js";
import { localJob, weightsOf } from "./local-job.js";

export interface DataOptions {
  scale: number;
  /** A folder with the real Netflix files. */
  real?: string;
}

const NETFLIX_FIELDS: FileStyle["fields"] = ["item", "user", "rating", "date"];

/** The same ratings, spelled in other ways. These are synthetic even beside real data. */
const STYLES = {
  plain: { fields: NETFLIX_FIELDS },
  crlf: { fields: NETFLIX_FIELDS, end: "\r\n" },
  colons: { fields: NETFLIX_FIELDS, separator: "::" },
  quoted: { fields: NETFLIX_FIELDS, start: '"', separator: '","', end: '"\n' },
  blocks: { fields: ["user", "rating", "date"], blocks: true },
  halves: { fields: ["item", "user", "halfStars", "date"] },
  text: { fields: ["item", "userText", "rating", "date"] },
  wide: { fields: NETFLIX_FIELDS },
  catalogue: { fields: NETFLIX_FIELDS },
} satisfies Record<string, FileStyle>;

/** Real data with fixed splits. Each is a folder with train.tsv.gz and test.tsv.gz. */
export const RANKING_SETS = ["ml-1m", "epinions", "lastfm", "gowalla"] as const;
export const RANKING_FOLDER = join(process.env.RATELOOM_DATA ?? "", "ranking");

export type RankingSet = (typeof RANKING_SETS)[number];
export type Style = keyof typeof STYLES;
export type MovieLens = "ml-100k" | "ml-1m";
export type TrainingFile = "training" | `${MovieLens}-training` | `ranking-${RankingSet}-train`;
export type FileName =
  | Style
  | "netflix"
  | "ratings"
  | "shuffled"
  | "clusters"
  | "parquet"
  | "users"
  | "films"
  | "keys"
  | "key-values"
  | "pairs"
  | "model"
  | "auto-model"
  | "next-model"
  | "factors"
  | TrainingFile
  | `${TrainingFile}-${"fit" | "validation"}`
  | "test"
  | `${MovieLens}-${"test" | "users" | "items"}`
  | `ranking-${RankingSet}-test`;
export type Files = Partial<Record<FileName, string>>;

export const ITEM_FIRST = ["item", "user", "rating", "time"];

/** SplitMix64's finaliser, which never gives two inputs the same key. */
function scramble(index: number): bigint {
  let bits = BigInt.asUintN(64, BigInt(index + 1) * 0x9e3779b97f4a7c15n);
  bits = BigInt.asUintN(64, (bits ^ (bits >> 30n)) * 0xbf58476d1ce4e5b9n);
  return BigInt.asIntN(64, bits ^ (bits >> 27n));
}

/** `count` draws below `bound`, the same each time. */
function draws(count: number, bound: number): Int32Array {
  let state = 2463534242;
  return new Int32Array(count).map(() => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  });
}

export class BenchData {
  readonly folder: string;

  constructor(
    private readonly engine: Engine,
    private readonly options: DataOptions,
    private readonly say: (message: string) => void,
  ) {
    const { real, scale } = options;
    this.folder = join(cacheFolder(), "bench", `${real ? `real-${statSync(real).ino}-` : ""}scale-${scale}`);
  }

  private cachePath(name: FileName): string {
    const extension = /^parquet$|model$|^factors$/.exec(name)?.[0] ?? "csv";
    return join(this.folder, name === "netflix" ? name : `${name}.${extension}`);
  }

  /** Throws if the file has yet to be made from a MovieLens edition that is not on this machine. */
  checkRealData(name: FileName): void {
    const edition = /^(ml-\w+)-/.exec(name)?.[1];
    if (edition && !existsSync(this.cachePath(name))) findMovieLens(edition);
  }

  async path(name: FileName): Promise<string> {
    const { real } = this.options;
    if (name === "netflix" && real) return real;
    if (name === "ratings" && !real) return join(await this.path("netflix"), "mv_all_simple.txt");
    if (name === "plain" && !real) return this.path("ratings");
    const path = this.cachePath(name);
    if (!existsSync(name === "netflix" ? join(path, "credits.csv") : path)) {
      this.say(`making ${path}`);
      await this.make(name, path);
    }
    return path;
  }

  private async ratings(): Promise<DataFrame> {
    return this.engine.readRatings(await this.path("ratings"), { columns: ITEM_FIRST });
  }

  private async make(name: FileName, path: string): Promise<unknown> {
    const { engine, options } = this;
    if (name === "netflix") return engine.generate(path, { scale: options.scale });
    if (name === "model" || name === "auto-model") {
      const settings: TrainOptions =
        name === "model" ? { method: "implicit", rank: 64, iterations: 3, lambda: 0.01 } : { method: "auto" };
      return (await engine.train(await engine.readRatings(await this.path("training")), settings)).save(path);
    }
    if (name === "next-model") {
      // These are the rows of the file "training", with their times.
      const [training] = await engine.split(await this.ratings(), { keepTime: true });
      return (await engine.train(training, { method: "next", horizon: "period" })).save(path);
    }
    if (name === "factors") {
      // The model's users and then its items, as rows of floats.
      const { users, items } = weightsOf(await engine.loadModel(await this.path("model")));
      return writeFileSync(path, Buffer.concat([users, items].map(({ values }) => asBytes(values))));
    }
    if (!(name in STYLES))
      return (await this.frame(name)).write(path, { header: !["ratings", "shuffled", "clusters"].includes(name) });
    const { scale } = options;
    const sizes: Partial<Record<FileName, SizeOptions>> = {
      // Fifty times the items that Netflix has.
      wide: { items: Math.ceil(50 * 17_770 * Math.min(1, scale)) },
      catalogue: { ratings: Math.ceil(1e7 * scale), users: Math.ceil(2e5 * scale), items: Math.ceil(1e6 * scale) },
    };
    return localJob(engine, async (job: Job) =>
      (await Synthetic.plant(computeShape({ scale, ...sizes[name] }), 0, job)).write(path, STYLES[name as Style], job),
    );
  }

  /** ml-100k has its own split u1, and ml-1m holds out a random tenth. */
  private async movieLens(edition: string, table: string): Promise<DataFrame> {
    const { engine } = this;
    const folder = findMovieLens(edition);
    if (table === "users") return engine.readFeatures(folder, { of: "users" });
    if (table === "items") return (await engine.readTitles(folder)).drop("title");
    if (edition === "ml-100k") return engine.readRatings(join(folder, table === "test" ? "u1.test" : "u1.base"));
    return (await engine.split(await engine.readRatings(folder), { holdout: 0.1 }))[table === "test" ? 1 : 0];
  }

  private async frame(name: FileName): Promise<DataFrame> {
    const { engine } = this;
    if (name === "ratings")
      return (await engine.readRatings(await this.path("netflix")))
        .select(...ITEM_FIRST)
        .withColumn("rating", col("rating").cast("int"));
    if (name === "pairs")
      return (await engine.readRatings(await this.path("netflix"), { kind: "pairs" })).select("user", "item");
    const [, whole, side] = /^(.*)-(fit|validation)$/.exec(name) ?? [];
    if (whole) {
      const parts = await (await engine.read(await this.path(whole as FileName))).randomSplit([9, 1], { seed: 1 });
      return parts[side === "fit" ? 0 : 1];
    }
    const [, set, part] = /^ranking-(.*)-(train|test)$/.exec(name) ?? [];
    if (set) return engine.readRatings(join(RANKING_FOLDER, set, `${part}.tsv.gz`), { kind: "implicit" });
    const [, edition, table = ""] = /^(ml-\w+)-(.*)$/.exec(name) ?? [];
    if (edition) return this.movieLens(edition, table);
    const ratings = await this.ratings();
    const distinct = async (column: string): Promise<number[]> =>
      (await ratings.select(column).distinct().orderBy(column).collect()).map((row) => Number(row[column]));
    switch (name) {
      case "training":
      case "test":
        return (await engine.split(ratings))[name === "test" ? 1 : 0];
      case "users":
        return (
          await engine.fromRows((await distinct("user")).map((user) => ({ user, ...inventViewer(user) })))
        ).select("user", "age", "gender");
      case "films":
        return engine.fromRows((await distinct("item")).map((item) => ({ item, year: inventFilm(item, 1).year })));
      case "shuffled":
        return engine.sql(
          "select item, user, cast(rating as int) as rating, time from ratings order by (item * 2654435761 + user * 40503) * 7919 % 1000003",
          { ratings: ratings.select(...ITEM_FIRST) },
        );
      case "clusters":
        return engine.sql(
          "select item, user + user % 3 * 4000000000 as user, cast(rating as int) as rating, time from ratings",
          { ratings: ratings.select(...ITEM_FIRST) },
        );
      case "keys":
      case "key-values": {
        const rows = await ratings.count();
        const keys = BigInt64Array.from(range(Math.ceil(rows / 10)), scramble);
        if (name === "key-values") return engine.fromColumns({ key: keys, weight: draws(keys.length, 100) });
        const picks = draws(rows, keys.length);
        return engine.fromColumns({
          key: new BigInt64Array(rows).map((_, row) => keys[picks[row] ?? 0] ?? 0n),
          rating: new Uint8Array(rows).map((_, row) => 1 + (row % 5)),
        });
      }
      default:
        return ratings.drop("time");
    }
  }
}
