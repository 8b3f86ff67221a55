// Rewrites the library's messages for the command line. The library names an option in backticks (see `option` in
// base/wording.ts), and a user of the command line needs the flag instead.

/** The options that messages mention, and whose flag is their own name with dashes. */
const SAME_NAME_OPTIONS = new Set(
  (
    "actor adjacency afterYear allow alpha canonical categories cold columns conf cutoff dateOrder decimal dialect director diversity encoding events executorMemory feedback format from halfLife holdout horizon implicitFeedback includeSeen itemFeatures iterations " +
    "keepFormulaGuard keepRatings lambda master memory method minCount minFilms minShared minStars mirror neighbours nonnegative offset onBadRow partitions patience perCategory quotes rank repeats sample scratch " +
    "seed separator sessions skipLines solver threads time top trainer uncertainty user userFeatures wide"
  ).split(" "),
);

const RENAMED_OPTIONS = new Map([
  ["by", "--split"],
  ["formulaGuard", "--no-formula-guard"],
  ["header", "--input-header"],
  ["parameters", "--param NAME=VALUE"],
  ["recommendFromHistory", "--history"],
  ["session", "--session-column"],
  ["tables", "--table or --data"],
  ["types", "--type"],
]);

/** The options whose flag takes no value. */
const SWITCHES = new Set([
  "formulaGuard",
  "includeSeen",
  "keepFormulaGuard",
  "keepRatings",
  "sessions",
  "time",
  "uncertainty",
  "wide",
]);

function findFlag(name: string): string | undefined {
  return SAME_NAME_OPTIONS.has(name)
    ? `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
    : RENAMED_OPTIONS.get(name);
}

function formatFlagValue(value: unknown): string {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.join(",");
  if (typeof value === "object" && value !== null)
    return Object.entries(value)
      .map((pair) => pair.join("="))
      .join(",");
  return /^\w+$/.test(String(value)) ? String(value) : JSON.stringify(value);
}

function rewriteMention(mention: string, name: string, json: string | undefined): string {
  const flag = findFlag(name);
  if (!flag || json === undefined || SWITCHES.has(name)) return flag ?? mention;
  try {
    return `${flag} ${formatFlagValue(JSON.parse(json))}`;
  } catch {
    // The value is not JSON, so this is a user's text that only looks like an option.
    return mention;
  }
}

/** Turns `onBadRow: "skip"` in backticks into `--on-bad-row skip`, and "minCount must be" into "--min-count must be". */
export function rewriteOptionsAsFlags(message: string): string {
  return message
    .replace(/`(\w+)(?:: ([^`]+))?`/g, rewriteMention)
    .replace(/^\w+(?= must )/, (name) => findFlag(name) ?? name);
}
