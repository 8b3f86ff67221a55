// Each suite is some tables and the questions that are asked of them. Its files are made on first use.
import { execFileSync } from "node:child_process";
import { createReadStream, createWriteStream, existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { inventFilm, inventTags, inventViewer } from "#dist/datasets/catalogue.js";
import type { DataFrame, Engine } from "rateloom";
import { ITEM_FIRST } from "../data.js";
import type { BenchData } from "../data.js";
import { installPeers, peerProgram, python } from "../peers/install.js";
import { GROUP_QUESTIONS, JOIN_QUESTIONS, groupTable, joinTable } from "./h2o.js";
import { NOTEBOOK_QUESTIONS } from "./notebook.js";
import type { StoredTable, SuiteRequest } from "./question.js";
import { RATINGS_QUESTIONS } from "./ratings.js";
import { TPCH_COLUMNS, TPCH_QUESTIONS } from "./tpch.js";

export const SUITE_NAMES = ["by-film", "shuffled", "h2o-groups", "h2o-joins", "files", "tpch"] as const;

export type SuiteName = (typeof SUITE_NAMES)[number];
type Suite = Pick<SuiteRequest, "tables" | "questions">;
type Columns = StoredTable["columns"];

const RATINGS: Columns = { item: "SMALLINT", user: "INTEGER", rating: "TINYINT", time: "DATE" };
/** Each value of id6 occurs once, so codes gain nothing, and DuckDB does not finish making an ENUM of ten million. */
const JOIN_IDS: Columns = { id1: "TINYINT", id2: "INTEGER", id3: "INTEGER", id4: "ENUM", id5: "ENUM", id6: "VARCHAR" };

export class Suites {
  constructor(
    private readonly engine: Engine,
    private readonly data: BenchData,
    private readonly scale: number,
  ) {}

  private async file(name: string, make: (path: string) => unknown): Promise<string> {
    const path = join(this.data.folder, `questions-${name}`);
    if (existsSync(path)) return path;
    console.error(`making ${path}`);
    await make(path);
    return path;
  }

  private async table(name: string, columns: Columns, make: () => Promise<DataFrame>): Promise<StoredTable> {
    return { columns, path: await this.file(`${name}.csv`, async (path) => (await make()).write(path)) };
  }

  private async read(name: "ratings" | "shuffled"): Promise<DataFrame> {
    return this.engine.read(await this.data.path(name), { columns: ITEM_FIRST });
  }

  private ratings(name: "ratings" | "shuffled"): Promise<StoredTable> {
    return this.table(name, RATINGS, () => this.read(name));
  }

  private async describing(key: string, rowsOf: (id: number) => object[]): Promise<DataFrame> {
    const ids = await (await this.read("ratings")).select(key).distinct().collect();
    return this.engine.fromRows(ids.flatMap((row) => rowsOf(Number(row[key]))));
  }

  private async ratingsSuite(order: "ratings" | "shuffled"): Promise<Suite> {
    const movie = (item: number): object[] => {
      const { title, year, genres } = inventFilm(item, 1);
      return [{ item, title, year, genres: genres.join("|") }];
    };
    const viewer = (user: number): object[] => {
      const { age, gender, occupation } = inventViewer(user);
      return [{ user, age, gender, occupation }];
    };
    const tags = (item: number): object[] => [...new Set(inventTags(item))].map((tag) => ({ item, tag }));
    const tables = {
      ratings: await this.ratings(order),
      movies: await this.table("movies", { item: "SMALLINT", title: "ENUM", year: "SMALLINT", genres: "ENUM" }, () =>
        this.describing("item", movie),
      ),
      users: await this.table("users", { user: "INTEGER", age: "TINYINT", gender: "ENUM", occupation: "ENUM" }, () =>
        this.describing("user", viewer),
      ),
      tags: await this.table("tags", { item: "SMALLINT", tag: "ENUM" }, () => this.describing("item", tags)),
    };
    return { tables, questions: { ...RATINGS_QUESTIONS, ...NOTEBOOK_QUESTIONS } };
  }

  private async h2oGroups(): Promise<Suite> {
    const ids: Columns = { id1: "ENUM", id2: "ENUM", id3: "ENUM", id4: "TINYINT", id5: "TINYINT", id6: "INTEGER" };
    const columns: Columns = { ...ids, v1: "TINYINT", v2: "TINYINT", v3: "DOUBLE" };
    const x = await this.table("h2o-groups", columns, () => groupTable(Math.round(1e8 * this.scale), this.engine));
    return { tables: { x }, questions: GROUP_QUESTIONS };
  }

  private async h2oJoins(): Promise<Suite> {
    const tables: Suite["tables"] = {};
    for (const [name, ids] of Object.entries({ x: "123456", small: "14", medium: "1245", big: "123456" })) {
      const own = Object.fromEntries(Object.entries(JOIN_IDS).filter(([id]) => ids.includes(id.slice(2))));
      const columns: Columns = { ...own, [name === "x" ? "v1" : "v2"]: "DOUBLE" };
      tables[name] = await this.table(`h2o-${name}`, columns, () =>
        joinTable(name, Math.round(1e8 * this.scale), this.engine),
      );
    }
    return { tables, questions: JOIN_QUESTIONS };
  }

  private async files(): Promise<Suite> {
    const ratings = await this.ratings("ratings");
    const writtenBy = (tool: string): Promise<string> =>
      this.file(`${tool}.parquet`, (path) => {
        const [program = "", ...args] = python("foreign_parquet", tool, ratings.path, path);
        execFileSync(program, args, { env: { ...process.env, SPARK_LOCAL_IP: "127.0.0.1" } });
      });
    const gzipped = await this.file("ratings.csv.gz", async (path) => {
      await pipeline(createReadStream(ratings.path), createGzip(), createWriteStream(`${path}.part`));
      renameSync(`${path}.part`, path);
    });
    const lines = await this.file("ratings.jsonl", async (path) => (await this.read("ratings")).write(path));
    const byYear = "select item, year(time) as y, avg(rating) as mean from source group by 1, 2";
    const byFilm = "select item, avg(rating) as mean from source group by item";
    const questions = {
      "read-spark-parquet": { sql: byYear, source: await writtenBy("spark") },
      "read-pyarrow-parquet": { sql: byYear, source: await writtenBy("pyarrow") },
      "read-json-lines": { sql: byFilm, source: lines },
      "read-gzipped-csv": { sql: byFilm, source: gzipped },
      "write-parquet": { sql: "select * from ratings", target: join(this.data.folder, "questions-written.parquet") },
    };
    return { tables: { ratings }, questions };
  }

  /** The benchmark's default scale, of ten million ratings, is TPC-H's scale factor 1. */
  private async tpch(): Promise<Suite> {
    const folder = await this.file("tpch", (path) => {
      installPeers(["tpchgen-cli"]);
      const flags = ["--scale-factor", String(10 * this.scale), "--output-dir", `${path}.part`];
      execFileSync(peerProgram("tpchgen-cli"), ["csv", ...flags], { stdio: ["ignore", 2, 2] });
      renameSync(`${path}.part`, path);
    });
    const tables = Object.entries(TPCH_COLUMNS).map(([name, columns]): [string, StoredTable] => [
      name,
      { columns, path: join(folder, `${name}.csv`) },
    ]);
    return { tables: Object.fromEntries(tables), questions: TPCH_QUESTIONS };
  }

  open(name: SuiteName): Promise<Suite> {
    if (name === "tpch") return this.tpch();
    if (name === "h2o-groups") return this.h2oGroups();
    if (name === "h2o-joins") return this.h2oJoins();
    return name === "files" ? this.files() : this.ratingsSuite(name === "shuffled" ? name : "ratings");
  }
}
