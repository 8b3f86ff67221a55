// Fills the tables of docs/performance.md and README.md from the benchmark results in docs/results/. Run it after
// replacing a result file. A test checks that the pages match the results.
// A page marks each table with `<!-- table: NAME -->`, and TABLES has the function that builds its rows.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import { median } from "../bench/dist/protocol.js";
import { RATE_UNITS } from "../bench/dist/results.js";

/** @typedef {import("../bench/protocol.js").Timing} Timing */
/** @typedef {import("../bench/peers/main.js").Outcome} Comparison */
/** @typedef {import("../bench/questions/main.js").Outcome} Question */
/** @typedef {(string | number)[][]} Rows */

export const PAGES = ["docs/performance.md", "README.md"].map((page) =>
  fileURLToPath(new URL(`../${page}`, import.meta.url)),
);

/** @param {string} name */
const readResults = (name) =>
  JSON.parse(readFileSync(new URL(`../docs/results/${name}.json`, import.meta.url), "utf8"));
/** Rounds to two significant digits. @param {number} value */
const formatNumber = (value) => (value < 9.95 ? value.toPrecision(2) : String(Number(value.toPrecision(2))));
/** @param {number} ratio */
const formatRatio = (ratio) => `${formatNumber(ratio)}×`;
/** @param {number} share */
const formatPercent = (share) => `${formatNumber(100 * share)}%`;
/** @param {{ seconds: number[] }} timing */
const medianSeconds = ({ seconds }) => median(seconds);
/** @param {Timing} timing */
const formatPeakMemory = ({ peakBytes }) => `${formatNumber(peakBytes / 2 ** 30)} GiB`;

/**
 * Finds a comparison with peers, and refuses one in which the answers disagreed.
 * @param {string} size @param {string} name @returns {Comparison}
 */
function findComparison(size, name) {
  const match = readResults(`peers-${size}`).outcomes.find((outcome) => outcome.comparison === name);
  if (!match || match.answers.startsWith("DIFFER"))
    throw new Error(`${name} at ${size} is missing, or its answers differ`);
  return match;
}

/** @param {Comparison} outcome */
const formatRivals = ({ rivals }) =>
  rivals.map(({ name, timing }) => `${name} ${formatNumber(medianSeconds(timing))}`).join(", ");

/**
 * Our time beside the peers' times. `works` maps each comparison's name to its row's label.
 * @param {string} size @param {Record<string, string>} works @returns {Rows}
 */
function tabulateTimes(size, works) {
  const rows = Object.entries(works).map(([name, work]) => {
    const outcome = findComparison(size, name);
    return [work, formatNumber(medianSeconds(outcome.ours)), formatRivals(outcome), formatRatio(outcome.ratio)];
  });
  return [["work", "seconds", "the peers' seconds", "ratio"], ...rows];
}

/**
 * Like `tabulateTimes`, with a column for both sides' accuracy. `figure` is "rmse" or "ndcg".
 * @param {string} figure @param {Record<string, string>} works @param {string} size @returns {Rows}
 */
function tabulateScores(figure, works, size = "10m") {
  const scores = Object.keys(works).map((name) => {
    const { ours, rivals } = findComparison(size, name);
    return [ours, rivals[0].timing].map(({ answer }) => answer[figure].toFixed(3)).join(", ");
  });
  const heading = `${figure === "rmse" ? "test RMSE" : "NDCG@10"}: ours, theirs`;
  return tabulateTimes(size, works).map((row, index) => [...row, index === 0 ? heading : scores[index - 1]]);
}

/** @param {string} size @param {string} suite @returns {Question[]} */
const readQuestions = (size, suite) =>
  readResults(`queries-${size}`).outcomes.filter((outcome) => outcome.suite.startsWith(suite));
/** How many times faster we are than the faster of DuckDB and Polars. @param {Question} question */
const computeSpeedUp = ({ ours, duckdb, polars }) =>
  Math.min(medianSeconds(duckdb), medianSeconds(polars)) / medianSeconds(ours);
/** The geometric mean of the speed-ups. @param {Question[]} list */
const averageSpeedUp = (list) =>
  Math.exp(list.reduce((total, outcome) => total + Math.log(computeSpeedUp(outcome)), 0) / list.length);
/** @param {Question} question */
const formatQuestionCell = (question) =>
  `${formatNumber(1000 * medianSeconds(question.ours))} (${formatRatio(computeSpeedUp(question))})`;

const RATINGS_SUITES = [
  ["10M by film", "10m", "by-film"],
  ["10M shuffled", "10m", "shuffled"],
  ["100M shuffled", "100m", "shuffled"],
];

/** @param {string} suite @returns {Rows} */
function tabulateQuestions(suite) {
  const rows = readQuestions("10m", suite).map((outcome) => [
    outcome.question,
    ...[outcome.ours, outcome.duckdb, outcome.polars].map((reply) => formatNumber(1000 * medianSeconds(reply))),
    formatRatio(computeSpeedUp(outcome)),
  ]);
  return [["question", "ms", "DuckDB", "Polars", "ratio"], ...rows];
}

/** @param {string} size @returns {Rows} */
function tabulateStages(size) {
  const { results: stages } = readResults(`stages-${size}`);
  const rows = stages
    .filter(({ threads }) => threads === 2)
    .map(({ workload, seconds, rate, unit, shareOfLimit, efficiency }) => [
      `\`${workload}\``,
      formatNumber(seconds),
      `${formatNumber(rate / RATE_UNITS[unit][0])} ${RATE_UNITS[unit][1]}`,
      shareOfLimit ? formatPercent(shareOfLimit) : "",
      formatRatio(2 * efficiency),
    ]);
  return [["workload", "seconds", "rate", "of its limit", "gain from the second thread"], ...rows];
}

const JOBS = {
  "train-shuffled": "in random order",
  "train-half-stars": "with half stars",
  "train-text-ids": "with users' ids of 14 letters",
  "train-clusters": "with users' ids in three clusters",
  "train-many-items": "with 888,500 items",
};

/** @type {Record<string, () => Rows>} */
const TABLES = {
  headlines() {
    const withPeer = (name, size = "100m") => {
      const { ours, rivals, ratio } = findComparison(size, name);
      const [fastest] = rivals.toSorted((a, b) => medianSeconds(a.timing) - medianSeconds(b.timing));
      return `${formatNumber(medianSeconds(ours))} s, ${formatRatio(ratio)} as fast as ${fastest.name}`;
    };
    const shuffled = `${formatRatio(1 / findComparison("job", "train-shuffled").ratio)} that time`;
    const means = ["by-film", "shuffled"].map(
      (suite) => `${formatRatio(averageSpeedUp(readQuestions("10m", suite)))} as fast as DuckDB or Polars`,
    );
    return [
      ["work", "rows grouped by film", "rows in random order"],
      ["100M ratings: text file → mean by film", withPeer("ingest"), withPeer("ingest-shuffled")],
      ["100M ratings: file → ALS at rank 10, 5 iterations → RMSE", withPeer("command-spark", "100m-cold"), shuffled],
      [`${readQuestions("10m", "by-film").length} queries on 10M ratings in memory: geometric mean`, ...means],
    ];
  },
  files: () => [
    ...tabulateTimes("100m", {
      ingest: "100M rows of text, grouped by film",
      "ingest-shuffled": "in random order",
      "ingest-half-stars": "with half stars",
      "ingest-many-items": "with 888,500 items",
      "ingest-parquet": "100M rows of Parquet",
    }),
    ...tabulateTimes("10m", { "ingest-process": "1M rows of text, as a whole process" }).slice(1),
  ],
  spellings: () => [
    ["10M rows with", "seconds to load"],
    ...Object.entries({ crlf: "CRLF", colons: "`::`", quoted: "all cells quoted", blocks: "`123:` blocks" }).map(
      ([name, spelling]) => [spelling, formatNumber(medianSeconds(findComparison("10m", `load-${name}`).ours))],
    ),
    ["users' ids of 14 letters", formatNumber(medianSeconds(findComparison("10m", "load-text-ids").ours))],
  ],
  command() {
    const rows = [
      ["100m-cold", "command-spark", "the command, beside the same job"],
      ["job", "command-duckdb", "the command, beside only the mean of each film"],
      ["job", "train-library", "the same job as library calls"],
    ].map(([size, name, work]) => [
      ...tabulateTimes(size, { [name]: work })[1],
      formatPeakMemory(findComparison(size, name).ours),
    ]);
    return [[...tabulateTimes("job", {})[0], "peak memory"], ...rows];
  },
  errors() {
    const { ours, rivals } = findComparison("100m", "train-spark");
    const row = (name, { answer }) => [
      name,
      `${answer.meanRmse.toFixed(3)} ± ${answer.meanRmseError.toFixed(3)}`,
      answer.rmse.toFixed(3),
    ];
    return [
      ["", "mean RMSE of the timed models", "RMSE from Spark's last start vectors"],
      row("rateloom", ours),
      row("Spark", rivals[0].timing),
    ];
  },
  jobs: () => [
    ["100M ratings", "seconds", "over the plain file", "peak memory", "main thread alone"],
    ...Object.entries(JOBS).map(([name, data]) => {
      const { ours, ratio } = findComparison("job", name);
      const alone = formatPercent(ours.spread.mainThreadShare);
      return [data, formatNumber(medianSeconds(ours)), formatRatio(1 / ratio), formatPeakMemory(ours), alone];
    }),
  ],
  next() {
    const rows = [
      ["next-10m", "next-whole", "10M ratings: file → first list"],
      ["next-100m", "next-whole", "100M ratings"],
      ["next-100m", "next-catalogue", "10M ratings of a million items"],
    ].map(([size, name, work]) => {
      const { ours, rivals, ratio } = findComparison(size, name);
      const describe = (timing) => `${formatNumber(medianSeconds(timing))} s, ${formatPeakMemory(timing)}`;
      return [work, describe(rivals[0].timing), describe(ours), formatRatio(1 / ratio)];
    });
    const { ours, rivals, ratio } = findComparison("next-10m", "one-list-next");
    const micros = [rivals[0].timing, ours].map((timing) => `${formatNumber(1e6 * medianSeconds(timing))} µs`);
    return [
      ["work", "`auto`", "`next`", "time over `auto`'s"],
      ...rows,
      ["one user's top 10, of 8M ratings", ...micros, formatRatio(1 / ratio)],
    ];
  },
  ratings() {
    const lists = RATINGS_SUITES.map(([, size, suite]) => readQuestions(size, suite));
    const summary = (name, summarise) => [`**${name}**`, ...lists.map((list) => `**${formatRatio(summarise(list))}**`)];
    return [
      ["question", ...RATINGS_SUITES.map(([name]) => name)],
      summary("geometric mean", averageSpeedUp),
      ...lists[0].map(({ question }, index) => [question, ...lists.map((list) => formatQuestionCell(list[index]))]),
    ];
  },
  h2o: () => [
    ...tabulateQuestions("h2o"),
    ["**geometric mean**", "", "", "", `**${formatRatio(averageSpeedUp(readQuestions("10m", "h2o")))}**`],
  ],
  formats: () => tabulateQuestions("files"),
  keys: () =>
    tabulateTimes("10m", {
      "aggregate-text": "group by a text key, held as codes",
      "aggregate-keys": "group by 1M random 64-bit keys",
      "join-keys": "join on such keys, then group",
    }),
  training: () =>
    tabulateScores("rmse", {
      "explicit-10": "10 iterations with biases, rank 10",
      "explicit-64": "the same, rank 64",
      "to-error": "`biased` at rank 10, to the same error",
      "to-error-ml-1m": "the same, on real ml-1m",
      bayes: "`bayes` at rank 14, to the same error on ml-1m",
    }),
  informed: () =>
    tabulateScores(
      "rmse",
      {
        "informed-implicit": "ml-100k `u1` at rank 10, with implicit feedback",
        "informed-all": "the same, with features and time too",
        "informed-ml-1m": "ml-1m at rank 14, with implicit feedback and features",
      },
      "informed",
    ),
  draws() {
    const { ours, rivals } = findComparison("draws", "draw-implicit");
    const formatRow = (/** @type {string} */ work, /** @type {Timing} */ timing) => [
      work,
      formatNumber(parseFloat(timing.settings ?? "")),
      formatNumber(medianSeconds(timing)),
      formatPeakMemory(timing),
    ];
    return [
      [
        "`bayes` at rank 30, on 100M ratings",
        "seconds before the first iteration",
        "seconds an iteration",
        "peak memory",
      ],
      formatRow("plain", rivals[0].timing),
      formatRow("with implicit feedback", ours),
    ];
  },
  implicit: () =>
    tabulateTimes("10m", {
      "implicit-10": "10 implicit iterations, rank 10",
      "implicit-64": "the same, rank 64",
      "top-n": "the top 10 of every user, rank 64",
    }),
  lists: () =>
    tabulateScores("ndcg", {
      "implicit-ml-1m": "`implicit` on ml-1m, both tuned",
      "implicit-epinions": "`implicit` on Epinions, both tuned",
      "auto-ml-1m": "`auto` on ml-1m",
      "auto-epinions": "`auto` on Epinions",
      "auto-lastfm": "`auto` on Last.fm",
      "auto-gowalla": "`auto` on Gowalla",
    }),
  updates: () => [
    ["data", "update, s", "NDCG@10: updated, retrained"],
    ...Object.entries({ "ml-1m": "ml-1m", epinions: "Epinions", lastfm: "Last.fm", gowalla: "Gowalla" }).map(
      ([set, name]) => {
        const [, [, seconds, , , scores]] = tabulateScores("ndcg", { [`update-${set}`]: name });
        return [name, seconds, scores];
      },
    ),
  ],
  graph: () => [
    ["work", "seconds"],
    [
      "140,000 predicted ratings, to a server on the same machine",
      formatNumber(medianSeconds(findComparison("10m", "graph-write").ours)),
    ],
  ],
  "stages-100m": () => tabulateStages("100m"),
  "stages-3m": () => tabulateStages("3m"),
  memory() {
    const works = {
      job: ["the whole job, 100M ratings"],
      billion: ["the whole job, a billion ratings from Parquet", "100M without a limit"],
      auto: ["`auto`, 100M ratings, with its model saved"],
      sort: ["a full sort", "DuckDB"],
      window: ["`row_number()` by user", "DuckDB"],
      groups: ["a group for each row", "DuckDB"],
      distinct: ["`distinct` on text", "DuckDB"],
      join: ["a join of two large tables", "DuckDB"],
    };
    const mebibytes = (/** @type {number} */ bytes) => Math.round(bytes / 2 ** 20);
    const seconds = (/** @type {{ seconds: number[] }} */ side) => formatNumber(medianSeconds(side));
    const rows = Object.entries(works).map(([name, [work, peerName]]) => {
      const { limitBytes, areAnswersEqual, limited, unlimited, peer } = readResults("memory")[name];
      if (!areAnswersEqual) throw new Error(`the answers of ${name} under a limit differ`);
      const raised = peer?.raisedLimit ? `, under ${peer.raisedLimit} MiB` : "";
      return [
        work,
        mebibytes(limitBytes),
        mebibytes(limited.peakBytes),
        seconds(limited),
        seconds(unlimited),
        peer ? `${peerName} ${seconds(peer)}${raised}` : "",
        mebibytes(limited.diskReadBytes),
      ];
    });
    return [["work", "limit, MiB", "peak, MiB", "seconds", "without a limit", "beside", "MiB read from disk"], ...rows];
  },
  cluster() {
    const works = {
      text: "100M ratings from text",
      query: "100M ratings from a query over Parquet",
      catalogue: "20M ratings of a million items, rank 64, 2 iterations",
    };
    const rows = Object.entries(works).flatMap(([name, work]) => {
      const { ours, mllib, doAnswersAgree } = readResults("cluster")[name];
      if (!doAnswersAgree) throw new Error(`the answers of ${name} on a cluster differ`);
      const pick = (/** @type {Record<string, number>[]} */ runs, /** @type {string} */ figure) =>
        median(runs.map((run) => run[figure]));
      const tabulate = (/** @type {string} */ label, /** @type {Record<string, number>[]} */ runs, ratio = "") => [
        label,
        formatNumber(pick(runs, "seconds")),
        ratio,
        pick(runs, "rmse").toFixed(3),
        ...["shuffledBytes", "broadcastBytes", "collectedBytes"].map((figure) =>
          formatNumber(pick(runs, figure) / 1e6),
        ),
      ];
      if (mllib.length === 0) return [tabulate(work, ours)];
      const ratio = formatRatio(pick(mllib, "seconds") / pick(ours, "seconds"));
      return [tabulate(work, ours, ratio), tabulate("the same with MLlib", mllib)];
    });
    return [["work", "seconds", "ratio", "RMSE", "MB shuffled", "MB broadcast", "MB to the driver"], ...rows];
  },
  s3() {
    const rows = Object.entries({ "s3-csv": "CSV", "s3-parquet": "Parquet" }).map(([name, format]) => {
      const { ours, rivals, ratio } = findComparison("s3", name);
      const timings = [ours, ...rivals.map(({ timing }) => timing)];
      const peaks = timings.slice(0, 2).map(({ peakBytes }) => formatNumber(peakBytes / 2 ** 20));
      return [
        format,
        ...timings.map((timing) => formatNumber(medianSeconds(timing))),
        formatRatio(1 / ratio),
        peaks.join(", "),
      ];
    });
    return [
      ["format", "seconds from S3", "from a file", "to download", "against the longer", "MiB from S3, and from a file"],
      ...rows,
    ];
  },
  requests() {
    const works = {
      "one-list": "one user's top 10 at rank 64",
      "one-list-allowed": "the same among 10,000 prepared items",
      "one-similar": "the 10 most similar items",
      "one-list-auto": "one user's top 10 from `auto`",
    };
    const micros = (/** @type {Timing} */ timing) => formatNumber(1e6 * medianSeconds(timing));
    const rows = Object.entries(works).map(([name, work]) => {
      const { ours, rivals, ratio } = findComparison("service", name);
      return [work, micros(ours), `${rivals[0].name} ${micros(rivals[0].timing)}`, formatRatio(ratio)];
    });
    return [["work", "µs", "the peer's µs", "ratio"], ...rows];
  },
  objects: () => tabulateTimes("service", { collect: "`collect`, 1M rows", "from-rows": "`fromRows`, 1M rows" }),
  latency: () => [
    ["method", "while", "median ms", "99th percentile", "longest"],
    ...readResults("service").latency.map((row) => [
      `\`${row.method}\``,
      row.while,
      ...[row.medianMillis, row.p99Millis, row.longestMillis].map(formatNumber),
    ]),
  ],
  stalls: () => [
    ["call", "longest stall, ms"],
    ...readResults("service")
      .stalls.toSorted((a, b) => b.stallMillis - a.stallMillis)
      .slice(0, 5)
      .map(({ call, stallMillis }) => [call, formatNumber(stallMillis)]),
  ],
  soak() {
    const [{ minutes, requests, failures, updates, retrains, startBytes, duringBytes, endBytes }] =
      readResults("service").soak;
    const mebibytes = (/** @type {number} */ bytes) => formatNumber(bytes / 2 ** 20);
    const memory = [mebibytes(startBytes), duringBytes.map(mebibytes).join(", "), mebibytes(endBytes)];
    return [
      ["minutes", "requests", "failed", "updates", "retrains", "MiB at the start", "in each fifth", "after `close()`"],
      [minutes, formatNumber(requests), failures, updates, retrains, ...memory],
    ];
  },
  settings() {
    const outcomes = ["100m", "10m", "informed"].flatMap((size) => readResults(`peers-${size}`).outcomes);
    const rows = outcomes.flatMap(({ comparison: name, ours, rivals }) =>
      rivals
        .filter(({ name: peer, timing }) => !/DuckDB|Polars/.test(peer) && /^[a-z]+ \d/.test(timing.settings ?? ""))
        .map(({ timing }) => [`\`${name}\``, timing.settings.replace(/, openblas.*/, ""), ours.settings ?? ""]),
    );
    // Comparisons with the same settings share a row.
    const merged = new Map();
    for (const [name, ...settings] of rows) {
      const [earlierNames] = merged.get(String(settings)) ?? [];
      merged.set(String(settings), [earlierNames ? `${earlierNames}, ${name}` : name, ...settings]);
    }
    return [["comparison", "the peer", "ours, where a search chose them"], ...merged.values()];
  },
};

/** @param {Rows} rows */
function formatTable([headings, ...rows]) {
  return [headings, headings.map(() => "-"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");
}

/** Returns the page's text, with every marked table rebuilt. @param {string} path */
export async function fillPage(path) {
  const filled = readFileSync(path, "utf8").replace(
    /(<!-- table: (\S+) -->\n)\n?(\|.*\n)*/g,
    (_, mark, name) => `${mark}\n${formatTable(TABLES[name]())}\n\n`,
  );
  return format(filled, { ...(await resolveConfig(path)), filepath: path });
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  for (const page of PAGES) writeFileSync(page, await fillPage(page));
