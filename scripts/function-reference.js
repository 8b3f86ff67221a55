// Generates docs/functions.md: a line for each function of the registry, with the parameters and the doc comment of its
// builder. `npx vitest run -u test/package/promises` writes the page.
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import "../dist/index.js";
import { REGISTRY } from "../dist/query/plan/registry.js";

const BUILDERS = fileURLToPath(new URL("../dist/query/functions/index.d.ts", import.meta.url));

/** The title of the section for each file of src/query/functions. */
const SECTIONS = {
  aggregates: "Aggregates",
  statistics: "Statistics",
  regression: "Regression",
  windows: "Window functions",
  conditions: "Nulls and choices",
  numbers: "Numbers",
  text: "Text",
  formatting: "Formatting",
  patterns: "Patterns",
  dates: "Dates and times",
  "time-text": "Times as text",
  "time-zones": "Time zones",
  lists: "Lists",
  sequences: "Sequences",
  json: "JSON",
};

const INTRODUCTION = `# Functions

<!-- Made from the registry by scripts/function-reference.js. -->

SQL and the library have the same functions. The library's names are in camel case: \`regexp_extract\` is \`regexpExtract\`.
There a string names a column, except where the function takes a pattern, a separator or another setting; \`lit\` makes a value.
A null argument gives null, unless the entry says otherwise. [Queries](queries.md) has the operators, and the differences from Spark.
`;

/** @param {ts.TypeChecker} checker @param {ts.Symbol} builder @returns {string} */
function formatParameters(checker, builder) {
  const [signature] = checker.getTypeOfSymbol(builder).getCallSignatures();
  const declared = checker.signatureToSignatureDeclaration(signature, ts.SyntaxKind.FunctionType, undefined, undefined);
  const spell = ({ name, questionToken, dotDotDotToken }) =>
    dotDotDotToken ? "…" : questionToken ? `[${name.text}]` : name.text;
  return declared.parameters.map(spell).join(", ");
}

/** @returns {string} */
export function functionReference() {
  const program = ts.createProgram([BUILDERS], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const builders = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(BUILDERS)));
  const lines = new Map(Object.keys(SECTIONS).map((section) => [section, []]));
  const missing = new Set([...REGISTRY.values()].filter(({ isInternal }) => !isInternal));
  for (const builder of builders.filter(({ flags }) => !(flags & ts.SymbolFlags.Alias))) {
    const definition = REGISTRY.get(builder.name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`));
    const description = ts.displayPartsToString(builder.getDocumentationComment(checker)).replaceAll("\n", " ");
    if (!description || !missing.delete(definition)) continue;
    const others = definition.aliases?.length ? ` Also \`${definition.aliases.join("`, `")}\`.` : "";
    const section = basename(builder.declarations[0].getSourceFile().fileName, ".d.ts");
    lines
      .get(section)
      .push(`- \`${definition.name}(${formatParameters(checker, builder)})\`: ${description}${others}\n`);
  }
  if (missing.size > 0)
    throw new Error(`these need an exported builder with a comment: ${[...missing].map(({ name }) => name)}`);
  return (
    INTRODUCTION +
    Object.entries(SECTIONS)
      .map(([file, title]) => `\n## ${title}\n\n${lines.get(file).join("")}`)
      .join("")
  );
}
