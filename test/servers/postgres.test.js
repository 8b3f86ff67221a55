// The server example, on a real PostgreSQL.
import { spawn } from "node:child_process";
import { once } from "node:events";
import pg from "pg";
import { afterAll, expect, it } from "vitest";
import { startPostgres } from "../../scripts/postgres.js";
import { waitForOutput } from "../../scripts/servers.js";
import { ROOT, scratch, testEngine } from "../support/helpers.js";

const engine = await testEngine();
const file = scratch();
const postgres = await startPostgres();
const database = new pg.Client(postgres.url);
await database.connect();
await database.query(`
  create table ratings (id serial primary key, user_id integer, item_id integer, stars real);
  create table genres (item_id integer, genre text)`);
await engine.generate(file("ratings.csv"), { scale: 0.005, taste: true });
const ratings = await engine.readRatings(file("ratings.csv"));
for await (const { columns } of ratings.batches()) {
  await database.query(
    "insert into ratings (user_id, item_id, stars) select * from unnest($1::int[], $2::int[], $3::real[])",
    [columns.user, columns.item, columns.rating].map((values) => [...values]),
  );
}
await database.query(
  "insert into genres select distinct item_id, (array['Comedy', 'Drama'])[1 + item_id % 2] from ratings",
);

const env = { ...process.env, DATABASE_URL: postgres.url };
const server = spawn(process.execPath, ["docs/examples/server.js", "0"], { cwd: ROOT, env });
const [url] = await waitForOutput(server, /http:\S+/, "the example");
afterAll(async () => {
  server.kill("SIGKILL");
  await database.end();
  await postgres.stop();
});

async function ask(path, body) {
  const response = await fetch(url + path, body && { method: "POST", body: JSON.stringify(body) });
  return response.ok ? response.json() : response.status;
}

const listed = async (path) => (await ask(path)).map(({ item }) => item);

it("gives the lists of a model of the same ratings", async () => {
  const model = await engine.train(ratings, { method: "auto" });
  expect(await ask("/recommend?user=30878")).toEqual(await model.recommend(30878, { top: 5 }));
  const [item] = await listed("/recommend?user=30878&genre=Comedy");
  expect((await listed(`/similar?item=${item}&genre=Drama`)).map((id) => id % 2)).toEqual([1, 1, 1, 1, 1]);
  expect([item % 2, await ask(`/predict?user=30878&item=${item}`)]).toEqual([
    0,
    { prediction: model.predictOne(30878, item) },
  ]);
  expect(await listed("/recommend?user=nobody")).toHaveLength(5);
});

it("refuses what it cannot use", async () => {
  const paths = ["/recommend", "/recommend?user=1&genre=Western", "/similar?item=nothing", "/other"];
  expect(await Promise.all(paths.map((path) => ask(path)))).toEqual([400, 400, 404, 404]);
  expect(await ask("/ratings", { user: "1; drop table ratings", item: 1, rating: 5 })).toBe(400);
});

it("answers while it retrains, and loses no rating that arrives meanwhile", async () => {
  let isTraining = true;
  const retrained = ask("/retrain", {}).finally(() => (isTraining = false));
  const rated = await listed("/recommend?user=30878");
  for (const item of rated) expect(await ask("/ratings", { user: 30878, item, rating: 5 })).toEqual({ accepted: true });
  let answers = 0;
  for (; isTraining; answers++) expect(await ask("/recommend?user=30878")).toHaveLength(5);
  expect([(await retrained).method, answers > 20]).toEqual(["auto", true]);
  const repeated = async () => (await listed("/recommend?user=30878")).filter((item) => rated.includes(item));
  await expect.poll(repeated, { timeout: 20_000 }).toEqual([]);
  expect((await ask("/retrain", {})).ratings).toBe((await ratings.count()) + 5);
});

it("goes on with its model if a retrain fails, and ends cleanly", async () => {
  await database.query("alter table ratings rename to gone");
  expect(await ask("/retrain", {})).toBe(500);
  expect(await ask("/recommend?user=30878")).toHaveLength(5);
  server.kill();
  expect((await once(server, "exit"))[0]).toBe(0);
});
