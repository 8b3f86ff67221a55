import { statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { RateloomError } from "../../errors.js";
import type { Dataset } from "../../index.js";
import { defineCommand } from "../command.js";
import type { Context } from "../context.js";
import { READING, TITLES_FLAG, readRatings } from "../input.js";

/** The tables that go with the ratings: those of their folder or archive, or those beside a file of a known name. */
async function companionsOf(path: string, { engine, call }: Context): Promise<Dataset> {
  const isKnownFile = /^(u\.data|u\w\.(base|test)|ratings\.(dat|csv)|mv_all_simple\.txt)$/.test(basename(path));
  if (!isKnownFile && !/\.zip$/i.test(path) && !statSync(path, { throwIfNoEntry: false })?.isDirectory()) return {};
  return engine.readDataset(isKnownFile ? dirname(path) : path, call).catch((error: unknown) => {
    if (error instanceof RateloomError && error.code === "NOT_FOUND") return {};
    throw error;
  });
}

export const command = defineCommand({
  takes: ["RATINGS"],
  example: "ml-100k --model films.model --out report.html",
  flags: {
    "out PATH": "where to write the page (default report.html)",
    "model MODEL": "adds its learning curve and sample recommendations",
    ...TITLES_FLAG,
  },
  groups: { Reading: READING },
  async run(args, context) {
    const { engine, call } = context;
    const path = args.at(0);
    const out = context.willWrite(args.text("out") ?? "report.html");
    const model = args.has("model") ? await engine.loadModel(args.required("model"), call) : undefined;
    const ratings = await readRatings(path, "ratings", args, context);
    const { movies, users } = await companionsOf(path, context);
    const titles = args.has("titles") ? await engine.readTitles(args.required("titles"), call) : movies;
    const page = await engine.report(
      { ratings, movies: titles?.cache(), users },
      { ...call, model, title: `Ratings in ${basename(resolve(path))}` },
    );
    await context.writeText(out, page);
    context.say(`wrote ${out}`);
  },
});
