// `rateloom report`: draws charts of some ratings, and perhaps of a model, as one HTML page.
import { checkPageName } from "../../formats/registry/extensions.js";
import { basename, resolve } from "node:path";
import { RateloomError } from "../../base/errors.js";
import { ARCHIVE_NAME } from "../../files/archives.js";
import { tryStat } from "../../files/files.js";
import type { Dataset } from "../../index.js";
import { getParentFolder, isRemote } from "../../files/remote/urls.js";
import { withoutSecrets } from "../../base/wording.js";
import { defineCommand } from "../command.js";
import type { Context } from "../context.js";
import { RATINGS_READING, readRatings } from "../input.js";
import { TITLES_FLAG, sampleFrameItems, openTitles } from "../titles.js";

/**
 * Opens the data set that the ratings belong to, for its films and users: their folder or archive, or the folder around
 * a file with a well-known name. Returns no tables if there is no such data set.
 */
async function openSurroundingDataset(path: string, { engine, call }: Context): Promise<Dataset> {
  const isKnownFile = /^(u\.data|u\w\.(base|test)|ratings\.(dat|csv)|mv_all_simple\.txt)$/.test(basename(path));
  const mayBeFolder = isRemote(path) ? !/\.\w+$/.test(withoutSecrets(path)) : tryStat(path)?.isDirectory();
  if (!isKnownFile && !ARCHIVE_NAME.test(path) && !mayBeFolder) return {};
  return engine.readDataset(isKnownFile ? getParentFolder(path) : path, call).catch((error: unknown) => {
    if (error instanceof RateloomError && ["NOT_FOUND", "DENIED"].includes(error.code)) return {};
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
  groups: { Reading: RATINGS_READING },
  async run(args, context) {
    const { engine, call } = context;
    const path = args.at(0);
    const out = await context.willWrite(args.text("out") ?? "report.html");
    const model = args.has("model") ? await engine.loadModel(args.required("model"), call) : undefined;
    const ratings = await readRatings(path, "implicit", args, context);
    checkPageName(out);
    const { movies, users } = await openSurroundingDataset(path, context);
    const loadTitles = await openTitles(args, context);
    const titles = loadTitles ? (await loadTitles(await sampleFrameItems(ratings, context))).frame : movies;
    const page = await engine.report(
      { ratings, movies: titles?.cache(), users },
      {
        ...call,
        model,
        title: `${ratings.columns.includes("rating") && !args.has("events") ? "Ratings" : "Events"} in ${basename(resolve(withoutSecrets(path)))}`,
      },
    );
    await context.writeText(out, page);
    context.say(`wrote ${out}`);
  },
});
