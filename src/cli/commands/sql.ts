// `rateloom sql`: runs SQL statements over the named tables, or shows their plans.
import { invalid } from "../../base/errors.js";
import { CHART_KINDS } from "../../charts/figure.js";
import { givesRows } from "../../query/sql/scripts.js";
import { defineCommand } from "../command.js";
import { TABLE_FLAGS, TABLE_READING } from "../named-tables.js";
import { WRITING, emit, resolveOutput, withChart } from "../output.js";
import { openCatalogue, runStatements } from "../statements.js";

export const command = defineCommand({
  takes: ["QUERY"],
  example: '"select title, avg(rating) as mean from ratings join movies using (item) group by title" --data ml-1m',
  flags: { ...TABLE_FLAGS, explain: "show the plan instead of running it" },
  groups: {
    "Writing (--out x.html or x.svg draws a chart)": {
      ...WRITING,
      "chart KIND": `auto, ${CHART_KINDS.join(", ")}; without --out, as bars of text`,
    },
    Reading: TABLE_READING,
  },
  async run(args, context) {
    const output = withChart(await resolveOutput(args, context), args.choice("chart", ["auto", ...CHART_KINDS]));
    const catalogue = await openCatalogue(args, context);
    const statements = catalogue.parse(args.at(0));
    const results = statements.filter(givesRows).length;
    if (results === 0) throw invalid("no statement has a result. A view lasts only for this command, or in the shell.");
    const isSingle = output.path !== undefined || !["table", "csv", "jsonl"].includes(output.format);
    if (results > 1 && isSingle) throw invalid(`this output takes one result, and ${results} statements have one`);
    for await (const frame of runStatements(statements, catalogue, context)) {
      if (args.has("explain")) context.print(`${frame.explain().trimEnd()}\n`);
      else await emit(frame, output, context);
    }
  },
});
