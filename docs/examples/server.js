// Serves lists from a PostgreSQL table, takes new ratings, and goes on answering while it retrains.
//
//   npm install pg pg-query-stream
//   DATABASE_URL=postgres://localhost/films node server.js [PORT]
//
// The tables are ratings (id serial, user_id integer, item_id integer, stars real) and genres (item_id integer, genre text).
//
//   GET  /recommend?user=7[&genre=Comedy]    POST /ratings  with  { "user": 7, "item": 50, "rating": 4 }
//   GET  /similar?item=50[&genre=Comedy]     POST /retrain
//   GET  /predict?user=7&item=50
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import pg from "pg";
import QueryStream from "pg-query-stream";
import { RateloomError, col, createEngine } from "rateloom";

const database = new pg.Pool({ connectionString: process.env.DATABASE_URL });
database.on("error", (error) => console.error(`an idle connection was lost: ${error.message}`));
const engine = await createEngine();

/** Takes the rows through a cursor, so that they are never all objects at once. @param {string} query */
async function frameOf(query) {
  const client = await database.connect();
  try {
    const frame = await engine.fromRows(client.query(new QueryStream(query, [], { batchSize: 5000 })));
    client.release();
    return frame;
  } catch (error) {
    client.release(true);
    throw error;
  }
}

async function train() {
  const ratings = await frameOf(`select user_id as "user", item_id as item, stars as rating from ratings order by id`);
  // A rating that arrives during a retrain may come both from the table and by an update. Only the last one counts.
  return engine.train(ratings, { method: "auto", feedback: "stars", repeats: "last" });
}

/** Prepared sets outlast the model, so each genre's is made once. */
async function prepareGenres() {
  const genres = await frameOf("select item_id as item, genre from genres");
  const sets = new Map();
  for await (const { genre } of genres.select("genre").distinct())
    sets.set(genre, await engine.prepareIds(genres.where(col("genre").eq(genre))));
  return sets;
}

// A model never changes, so requests use this one until another takes its place.
let model = await train();
const genres = await prepareGenres();

/** Changes take turns, so that none starts from a model that another is about to replace. */
let changes = Promise.resolve();
/** The ratings that no update has taken yet. @type {object[]} */
const fresh = [];

/** @param {() => Promise<import("rateloom").Model>} next */
function change(next) {
  const changed = changes.then(async () => void (model = await next()));
  changes = changed.catch((error) => console.error(`the model stays as it was: ${error.message}`));
  return changed;
}

/** @param {string} message */
const badRequest = (message) => Object.assign(new Error(message), { status: 400 });

/** @param {import("node:http").IncomingMessage} request */
async function addRating(request) {
  const { user, item, rating } = (await json(request).catch(() => undefined)) ?? {};
  if (![user, item].every((id) => id === (id | 0)) || typeof rating !== "number" || rating < 0.5 || rating > 5)
    throw badRequest("send a user and an item, as integers, and a rating from 0.5 to 5");
  await database.query("insert into ratings (user_id, item_id, stars) values ($1, $2, $3)", [user, item, rating]);
  // One update takes all that arrive until its turn. If it fails, the next retrain finds them in the table.
  if (fresh.push({ user, item, rating }) === 1)
    change(async () => model.update(await engine.fromRows(fresh.splice(0))));
  return { accepted: true };
}

/** @param {import("node:http").IncomingMessage} request @returns {Promise<unknown>} */
async function answer(request) {
  const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost");
  const { user, item, genre } = Object.fromEntries(searchParams);
  if (genre !== undefined && !genres.has(genre)) throw badRequest("there is no such genre");
  const options = { top: 5, allow: genres.get(genre) };
  switch (`${request.method} ${pathname}`) {
    case "GET /recommend":
      return model.recommend(user, { ...options, cold: "fallback" });
    case "GET /similar":
      return model.similarItems(item, options);
    case "GET /predict":
      return { prediction: model.predictOne(user, item) };
    case "POST /ratings":
      return addRating(request);
    case "POST /retrain":
      return change(train).then(() => model.info);
    default:
      throw Object.assign(new Error("there is no such route"), { status: 404 });
  }
}

const STATUSES = { NOT_FOUND: 404, INVALID_ARGUMENT: 400 };

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).then(
    (result) => [200, result],
    (error) => [
      (error instanceof RateloomError ? STATUSES[error.code] : error.status) ?? 500,
      { error: error.message },
    ],
  );
  response.writeHead(status, { "content-type": "application/json" });
  response.end(JSON.stringify(body));
});
server.listen(Number(process.argv[2] ?? 8080), "127.0.0.1", () =>
  console.log(`http://127.0.0.1:${server.address().port}`),
);

process.once("SIGTERM", () => server.close(() => Promise.all([engine.close(), database.end()])));
