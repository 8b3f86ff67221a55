import neo4j from "neo4j-driver-lite";
import type { Driver } from "neo4j-driver-lite";
import { exactInteger } from "../columns/values.js";
import { RateloomError, invalid, messageOf, systemCode } from "../errors.js";
import type { Job } from "../runtime/job.js";

const NO_AUTH = { scheme: "none", credentials: "" };
const CONNECT_MILLIS = 5000;
/** Long enough for a server to restart. */
const RETRY_MILLIS = 180_000;

export interface GraphOptions {
  /** The default is NEO4J_USERNAME, or else "neo4j". */
  user?: string;
  /** The default is NEO4J_PASSWORD. Without one, the server must have authentication off. */
  password?: string;
  /** The default is NEO4J_DATABASE, or else the server's own. */
  database?: string;
}

/** Rejects when the job stops or the time is up, which the driver's own calls do not. */
async function within<T>(work: Promise<T>, job: Job, millis?: number): Promise<T> {
  let stop = (): void => undefined;
  const stopped = new Promise<never>((_, reject) => (stop = () => reject(new Error("it did not answer in time"))));
  const timer = millis === undefined ? undefined : setTimeout(stop, millis);
  job.signal.addEventListener("abort", stop);
  try {
    job.signal.throwIfAborted();
    return await Promise.race([work, stopped]);
  } finally {
    work.catch(() => undefined);
    clearTimeout(timer);
    job.signal.removeEventListener("abort", stop);
  }
}

/** Integers go as `bigint`, since the driver sends every `number` as a float. */
export class Connection {
  private constructor(
    private readonly driver: Driver,
    private readonly uri: string,
    private readonly database: string | undefined,
  ) {}

  static async open(uri: string, options: GraphOptions, job: Job): Promise<Connection> {
    // Neither message repeats the URI, in case it holds a password.
    if (uri.includes("@"))
      throw invalid("the Neo4j URI must not hold a user or password. Set NEO4J_USERNAME and NEO4J_PASSWORD.");
    if (!/^(bolt|neo4j)(\+s|\+ssc)?:\/\/[^/?#\s]+\/?$/.test(uri))
      throw invalid("the Neo4j URI must look like bolt://localhost:7687 or neo4j+s://HOST");
    const { NEO4J_USERNAME, NEO4J_USER, NEO4J_PASSWORD, NEO4J_DATABASE } = process.env;
    const {
      user = NEO4J_USERNAME ?? NEO4J_USER ?? "neo4j",
      password = NEO4J_PASSWORD,
      database = NEO4J_DATABASE,
    } = options;
    const settings = {
      useBigInt: true,
      connectionTimeout: CONNECT_MILLIS,
      maxTransactionRetryTime: RETRY_MILLIS,
      telemetryDisabled: true,
    };
    const connection = new Connection(
      neo4j.driver(uri, password ? neo4j.auth.basic(user, password) : NO_AUTH, settings),
      uri,
      database,
    );
    try {
      // Outside a managed transaction there are no retries, so a fault shows at once.
      await within(
        Promise.resolve(connection.driver.session({ database }).run("RETURN 1")),
        job,
        CONNECT_MILLIS + 1000,
      );
      return connection;
    } catch (error) {
      void connection.close();
      throw connection.explain(error);
    }
  }

  private explain(error: unknown): RateloomError {
    const code = systemCode(error) ?? "";
    if (code.includes("Security"))
      return new RateloomError(
        "EXTERNAL",
        `Neo4j at ${this.uri} refused the user or password (${code}). Set NEO4J_PASSWORD, and NEO4J_USERNAME unless it is neo4j.`,
      );
    if (code.startsWith("Neo."))
      return new RateloomError("EXTERNAL", `Neo4j at ${this.uri} reports: ${messageOf(error)}`, { cause: error });
    const cause = messageOf(error)
      .replace(/^[^]*Caused by: /, "")
      .replace(/\. .*/s, "");
    return new RateloomError(
      "EXTERNAL",
      `cannot reach Neo4j at ${this.uri}: ${cause}. Check that the server runs, and its Bolt address.`,
      { cause: error },
    );
  }

  /** One transaction, which is tried again while the server is away. So a write must be safe to repeat. */
  async run<Row extends object = Record<string, number>>(cypher: string, parameters: object, job: Job): Promise<Row[]> {
    try {
      const { records } = await within(
        this.driver.executeQuery(cypher, parameters, { database: this.database, signal: job.signal }),
        job,
      );
      const plain = (value: unknown): unknown => (typeof value === "bigint" ? exactInteger(value) : value);
      return records.map(
        (record) => Object.fromEntries(Array.from(record.entries(), ([name, value]) => [name, plain(value)])) as Row,
      );
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** Runs a statement over `$rows`, some thousands at a time. */
  async runBatches<Row extends object = Record<string, number>>(
    stage: string,
    cypher: string,
    rows: readonly object[],
    job: Job,
  ): Promise<Row[]> {
    const advance = job.stage(stage, rows.length, "rows");
    const results = new Array<Row>();
    const size = 5000;
    for (let start = 0; start < rows.length; start += size) {
      results.push(
        ...(await this.run<Row>(`UNWIND $rows AS row ${cypher}`, { rows: rows.slice(start, start + size) }, job)),
      );
      advance(size);
    }
    return results;
  }

  async requireIndex(label: "User" | "Person" | "Movie", property: "id" | "name" | "title", job: Job): Promise<void> {
    await this.run(
      `CREATE INDEX rateloom_${label.toLowerCase()}_${property} IF NOT EXISTS FOR (n:${label}) ON (n.${property})`,
      {},
      job,
    );
    await this.run("CALL db.awaitIndexes(600)", {}, job);
  }

  close(): Promise<void> {
    return this.driver.close();
  }
}
