// Serves recommendations, and goes on answering while it retrains: node server.js RATINGS [PORT]
import { createServer } from "node:http";
import { RateloomError, createEngine } from "rateloom";

const [path, port = "8080"] = process.argv.slice(2);
const engine = await createEngine();

const train = async () => engine.train(await engine.readRatings(path, { kind: "implicit" }), { method: "auto" });
let model = await train();

/** @param {import("node:http").IncomingMessage} request @returns {Promise<unknown>} */
async function answer({ method, url = "" }) {
  // A model never changes, so requests use the old one until the new one takes its place.
  if (method === "POST" && url === "/retrain") return (model = await train()).info;
  return model.recommend(decodeURIComponent(url.slice(1)), { top: 5 });
}

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).then(
    (result) => [200, result],
    (error) => [error instanceof RateloomError && error.code === "NOT_FOUND" ? 404 : 500, { error: error.message }],
  );
  response.writeHead(status, { "content-type": "application/json" });
  response.end(JSON.stringify(body, (_, value) => (typeof value === "bigint" ? String(value) : value)));
});
server.listen(Number(port), "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
