// Opens a shop's log as ratings. Its rows may have a type of event in place of a rating, and a session in place of a
// user. Its columns are found by their names alone, since a log has too many for a guess by position.
import { at } from "../base/collections.js";
import { RateloomError } from "../base/errors.js";
import { option, plural } from "../base/wording.js";
import { tableRows } from "../columns/rows.js";
import type { Row } from "../columns/values.js";
import type { ReadOptions, SourceColumn } from "../formats/reading/reader.js";
import { NAMES, findEventName, findRole, hasName, hasRarerName } from "../formats/roles/names.js";
import type { Source } from "../formats/source.js";
import { detectTimeSpelling } from "../formats/typed/spelled-times.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame } from "../query/frame/frame.js";
import { abs, coalesce, col, concat, count, desc, lit, max, min, nanvl, sum } from "../query/functions/index.js";
import { checkEventWeights, weighEvents } from "../recommender/data/event-types.js";
import type { Job } from "../runtime/job.js";

export interface LogOptions {
  /**
   * For a log with a column of event types: the rating that each type stands for, such as `{ view: 1, purchase: 8 }`. A
   * type of the weight 0 is left out. A model remembers the weights.
   */
  events?: Readonly<Record<string, number>>;
  /**
   * The column of sessions. A row without a user takes the user who appears in its session, or else the session as its
   * user. With `events`, a column that has a usual name such as session_id is found without this.
   */
  session?: string;
}

/** Starts the id of a session that stands for a user, so that it cannot be taken for a user's id. */
const SESSION_PREFIX = "session:";
/** Among this many users, one who has this share of the events is hardly one person. */
const SHARED_USER = { leastUsers: 100, leastShare: 0.1 };

async function chooseLogColumns(source: Source, options: ReadOptions & LogOptions, job: Job): Promise<SourceColumn[]> {
  const { reader, name: file } = source;
  const { names } = reader;
  const findNamed = (test: (name: string) => boolean): number | undefined =>
    [names.findIndex(test)].find((index) => index >= 0);
  const findId = (role: "user" | "item"): number | undefined =>
    findRole(names, role) ?? findNamed((name) => hasRarerName(name, role));
  const session = findNamed((name) =>
    options.session === undefined ? hasName(name, NAMES.session) : name === options.session,
  );
  const places = {
    user: [findId("user")].find((index) => index !== session),
    item: findId("item"),
    rating: options.events ? undefined : findRole(names, "rating"),
    time: findRole(names, "time") ?? findNamed((name) => hasName(name, NAMES.time) && !hasName(name, NAMES.otherTime)),
    event: options.events && findNamed((name) => name === findEventName(names)),
    session,
  };
  const lacking = Object.entries({
    [`column ${options.session}`]: options.session !== undefined && session === undefined,
    "user or session": (places.user ?? session) === undefined,
    item: places.item === undefined,
    "type of event": options.events && places.event === undefined,
  }).find(([, isLacking]) => isLacking);
  if (lacking)
    throw new RateloomError(
      "BAD_INPUT",
      `no ${lacking[0]} among the columns ${names.join(", ")}. Name all columns in order with ${option("columns")}: each is user, session, item, event, time or _`,
      { file, ...(options.events && places.event === undefined && { column: "event" }) },
    );
  const found = Object.entries(places).flatMap(([name, index]) => (index === undefined ? [] : [{ name, index }]));
  if (reader.naming !== "given" && found.some(({ name, index }) => names[index] !== name))
    job.note(
      `${file} is read with ${found.map(({ name, index }) => `${at(names, index)} as the ${name}`).join(", ")}. If that is wrong, pass ${option("columns")}.`,
    );
  const times =
    places.time === undefined || reader.format === "csv"
      ? undefined
      : (await reader.head([places.time], job))[places.time];
  const details: Record<string, Partial<SourceColumn>> = {
    item: { role: "id" },
    rating: { role: "rating" },
    time: { spelling: times && detectTimeSpelling(times, options, file, job) },
    // Without a user, a row needs its session.
    session: places.user === undefined ? { role: "id" } : {},
  };
  return found.map((column) => ({ ...column, ...details[column.name] }));
}

async function readFirstRow(frame: DataFrame, job: Job): Promise<Row | undefined> {
  const [row] = tableRows(await frame.backend.gather(frame.limit(1).plan, job));
  return row;
}

async function countRows(frame: DataFrame, job: Job): Promise<number> {
  return Number((await readFirstRow(frame.agg({ rows: count() }), job))?.rows);
}

/** pandas writes ids as 7.0 once their column has had a gap, and the gap perhaps as NaN. */
async function restoreIntegers(log: DataFrame, name: string, file: string, job: Job): Promise<DataFrame> {
  const id = nanvl(name, lit(null));
  // Past 2⁵³ a float has lost the id's last digits.
  const isBad = col("id").mod(1).neq(0).or(abs("id").gt(Number.MAX_SAFE_INTEGER));
  const bad = await readFirstRow(log.select({ id }).where(isBad), job);
  if (!bad) return log.withColumn(name, id.cast("int"));
  throw new RateloomError(
    "BAD_INPUT",
    `the ${name} ${String(bad.id)} is not an exact integer. If such ids are meant, give their column the type text with ${option("types")}.`,
    { file },
  );
}

/** Some shops log all guests as one user, such as 0, whose history would then mix everyone's. */
async function noteSharedUser(log: DataFrame, job: Job): Promise<void> {
  const users = log.where(col("user").isNotNull()).groupBy("user").agg({ rows: count() }).cache();
  const all = await readFirstRow(users.agg({ users: count(), rows: sum("rows") }), job);
  const busiest = await readFirstRow(users.orderBy(desc("rows"), "user"), job);
  const share = Number(busiest?.rows) / Number(all?.rows);
  if (Number(all?.users) >= SHARED_USER.leastUsers && share > SHARED_USER.leastShare)
    job.note(
      `the user ${String(busiest?.user)} has ${Math.round(100 * share)}% of the events. If that id stands for all guests, leave it empty, so that their sessions stand in.`,
    );
}

/** Gives a user to each row that has none, or else leaves the row out. */
async function identifyUsers(log: DataFrame, job: Job): Promise<DataFrame> {
  if (!log.columns.includes("user")) return log.withColumn("user", col("session"));
  const hasSessions = log.columns.includes("session");
  const anonymous = await countRows(log.where(col("user").isNull()), job);
  if (anonymous === 0) return log;
  const lost = hasSessions
    ? await countRows(log.where(col("user").isNull().and(col("session").isNull())), job)
    : anonymous;
  if (lost > 0)
    job.note(
      `left out ${plural(lost, "row")} without a user${hasSessions ? " or a session" : `. To keep such rows, name their sessions' column with ${option("session")}`}`,
    );
  if (lost === anonymous) return log.where(col("user").isNotNull());
  job.note(
    `${plural(anonymous - lost, "row")} without a user took the user of their session, or else "${SESSION_PREFIX}" and its id`,
  );
  // A session in which several users appear says nothing of who its other rows belong to.
  const owners = log
    .groupBy("session")
    .agg({ owner: min("user"), rival: max("user") })
    .where(col("owner").eq(col("rival")))
    .drop("rival");
  const user = coalesce(
    coalesce("user", "owner").cast("text"),
    concat(lit(SESSION_PREFIX), col("session").cast("text")),
  );
  return log
    .where(col("user").isNotNull().or(col("session").isNotNull()))
    .join(owners, "session", "left")
    .withColumn("user", user);
}

/** Returns the columns user, item, and if the log has them rating and time. */
export async function openEventLog(
  table: Source,
  options: ReadOptions & LogOptions,
  backend: Backend,
  job: Job,
): Promise<DataFrame> {
  const weights = options.events && checkEventWeights(options.events);
  const source = table.withColumns(await chooseLogColumns(table, options, job));
  let log = new DataFrame({ kind: "scan", source }, backend);
  const ids = log.columns.filter((name) => name === "user" || name === "session");
  // The first rows may all be anonymous, so the ids' types are known only after a scan.
  const { columns } = await backend.gather(log.agg(Object.fromEntries(ids.map((name) => [name, max(name)]))).plan, job);
  for (const { name, type } of columns) if (type === "float") log = await restoreIntegers(log, name, source.name, job);
  if (weights) log = await weighEvents(log, weights, job, source.name);
  if (ids.includes("user")) await noteSharedUser(log, job);
  log = await identifyUsers(log, job);
  return log.select(...["user", "item", "rating", "time"].filter((name) => log.columns.includes(name)));
}
