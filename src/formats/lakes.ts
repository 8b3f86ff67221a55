// Delta Lake, Iceberg and Hudi keep files that hold deleted rows, and a log that says which files count.
import { RateloomError } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { mapTogether } from "../storage/transfer.js";
import { fetchBytes, isHidden, sizeOf } from "./files.js";
import type { InputFile } from "./files.js";

const REFUSED: [marker: RegExp, name: string][] = [
  [/(^|\/)metadata\/[^/]*\.metadata\.json(\.gz)?$/, "an Iceberg table"],
  [/(^|\/)\.hoodie\//, "a Hudi table"],
];
const DELTA_LOG = /^(.*\/)?_delta_log\/(?:(\d{20})\.json$)?/;

interface DeltaAction {
  add?: { path: string; deletionVector?: unknown };
  remove?: { path: string };
  metaData?: { configuration?: Record<string, string> };
}

function refusal(file: string, what: string): RateloomError {
  const cure = "Have its own library write the live rows as plain Parquet, and read that.";
  return new RateloomError("UNSUPPORTED", `this is ${what}, whose files may hold deleted rows. ${cure}`, { file });
}

async function actionsIn(commit: InputFile, job: Job): Promise<DeltaAction[]> {
  const lines = (await fetchBytes(commit, 0, sizeOf(commit), job)).toString().split("\n");
  try {
    return lines.filter((line) => line.trim()).map((line) => JSON.parse(line) as DeltaAction);
  } catch {
    throw new RateloomError("BAD_INPUT", "this entry of a Delta Lake log is damaged. Copy the table again.", {
      file: commit.name,
    });
  }
}

/** Replays the log. Gives the paths of the files that count, below the table's folder. */
async function livePaths(log: readonly InputFile[], name: string, job: Job): Promise<Set<string>> {
  const versionOf = ({ relative }: InputFile): number => Number(DELTA_LOG.exec(relative)?.[2]);
  const commits = log.filter((file) => versionOf(file) >= 0).sort((a, b) => versionOf(a) - versionOf(b));
  if (commits.length === 0 || commits.some((file, place) => versionOf(file) !== place))
    throw refusal(name, "a Delta Lake table whose log starts at a checkpoint");
  if (commits.some(({ entry }) => entry !== undefined)) throw refusal(name, "a Delta Lake table in a zip file");
  const live = new Map<string, DeltaAction["add"]>();
  let renamesColumns = false;
  for (const actions of await mapTogether(commits, (commit) => actionsIn(commit, job))) {
    // One commit may remove a file and add it again, in either order.
    for (const { remove } of actions) if (remove) live.delete(remove.path);
    for (const { add, metaData } of actions) {
      if (add) live.set(add.path, add);
      if (metaData) renamesColumns = (metaData.configuration?.["delta.columnMapping.mode"] ?? "none") !== "none";
    }
  }
  if (renamesColumns) throw refusal(name, "a Delta Lake table with column mapping");
  if ([...live.values()].some((add) => add?.deletionVector))
    throw refusal(name, "a Delta Lake table with deletion vectors");
  return new Set(Array.from(live.keys(), (path) => decodeURIComponent(path)));
}

/** Those of a folder's files that hold its rows. Messages call the folder `name`. */
export async function liveFiles(files: readonly InputFile[], name: string, job: Job): Promise<InputFile[]> {
  const refused = REFUSED.find(([marker]) => files.some(({ relative }) => marker.test(relative)));
  if (refused) throw refusal(name, refused[1]);
  let kept = files.filter(({ relative }) => !isHidden(relative));
  const logs = files.filter(({ relative }) => DELTA_LOG.test(relative));
  for (const table of new Set(logs.map(({ relative }) => DELTA_LOG.exec(relative)?.[1] ?? ""))) {
    const log = logs.filter(({ relative }) => relative.startsWith(`${table}_delta_log/`));
    const live = await livePaths(log, name, job);
    kept = kept.filter(({ relative }) => !relative.startsWith(table) || live.delete(relative.slice(table.length)));
    const [missing] = live;
    if (missing !== undefined)
      throw new RateloomError(
        "NOT_FOUND",
        `its Delta Lake log names ${missing}, which is not here. Copy all of the table.`,
        {
          file: name,
        },
      );
  }
  return kept;
}
