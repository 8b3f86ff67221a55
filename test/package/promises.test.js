// What releases promise: the API, the flags and the model files. `vitest -u` accepts additions; nothing may go or change.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import { functionReference } from "../../scripts/function-reference.js";
import { ROOT, cli, testEngine } from "../support/helpers.js";

const fixture = (name) => join(ROOT, "test/fixtures", name);
const engine = await testEngine();

/** The declarations of all that an entry point exports, and of our types that those mention. */
function apiOf(entry) {
  const path = join(ROOT, "dist", entry);
  const program = ts.createProgram([path], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)));
  const found = new Map();
  const add = (symbol) => {
    const [declaration] =
      (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).declarations ?? [];
    const statement = declaration && ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
    if (
      !statement ||
      found.has(statement) ||
      !ts.isSourceFile(statement.parent ?? statement) ||
      statement.getSourceFile().fileName.includes("node_modules")
    )
      return;
    // The keys of a registry are public, and its values are not.
    if (ts.isTypeAliasDeclaration(statement) && statement.type.getText().startsWith("keyof typeof")) {
      const keys = checker.getTypeAtLocation(statement).types.map(({ value }) => JSON.stringify(value));
      return void found.set(statement, `export type ${statement.name.text} = ${keys.sort().join(" | ")};`);
    }
    found.set(
      statement,
      printer.printNode(ts.EmitHint.Unspecified, statement, statement.getSourceFile()).replace(/^ +private .*\n/gm, ""),
    );
    const visit = (node) =>
      void (ts.isIdentifier(node)
        ? [checker.getSymbolAtLocation(node)].filter(Boolean).forEach(add)
        : ts.forEachChild(node, visit));
    visit(statement);
  };
  exported.forEach(add);
  return `// ${entry} exports: ${exported
    .map(({ name }) => name)
    .sort()
    .join(", ")}\n\n${[...found.values()].sort().join("\n")}\n`;
}

it.each(["index", "kernels/index", "recipes/index"])("the API of %s is as reported", (entry) =>
  expect(apiOf(`${entry}.d.ts`)).toMatchFileSnapshot(fixture(`api-${entry.split("/")[0]}.txt`)),
);

it("the reference has every function of the registry", () =>
  expect(functionReference()).toMatchFileSnapshot(join(ROOT, "docs/functions.md")));

it("every command's help is as recorded, and has an example", async () => {
  const overview = cli(["--help"]).stdout;
  const names = Array.from(overview.split("Example")[0].matchAll(/^ {2}(\S+(?: \S+)?) {2}/gm), ([, name]) => name);
  const texts = names.map((name) => cli([...name.split(" "), "--help"]).stdout);
  expect(texts.filter((text, index) => !text.includes(`Example:\n  rateloom ${names[index]} `))).toEqual([]);
  await expect([overview, ...texts].join("\n\n")).toMatchFileSnapshot(fixture("help.txt"));
});

it.each(["als", "implicit", "biased", "bayes"])("a %s model of format 1 opens whole", async (method) => {
  const model = await engine.loadModel(fixture(`format-1-${method}.model`));
  const { info, user, history, recommended, fromHistory } = JSON.parse(readFileSync(fixture("format-1-answers.json")))[
    method
  ];
  const near = (list) => list.map(({ item, score }) => ({ item, score: expect.closeTo(score, 4) }));
  expect(model.info).toMatchObject(info);
  expect([await model.recommend(user, { minCount: 3 }), await model.recommendFromHistory(history)]).toEqual([
    near(recommended),
    near(fromHistory),
  ]);
});

it.each(["auto", "neighbours", "popular"])("a %s model of format 2 opens whole", async (method) => {
  const model = await engine.loadModel(fixture(`format-2-${method}.model`));
  const { info, user, recommended, added, updated } = JSON.parse(readFileSync(fixture("format-2-answers.json")))[
    method
  ];
  const near = (list) => list.map((entry) => ({ ...entry, score: expect.closeTo(entry.score, 3) }));
  expect(model.info).toMatchObject(info);
  expect(await model.recommend(user, { top: 3, explain: true })).toEqual(near(recommended));
  expect(await (await model.update(await engine.fromRows(added))).recommend(user, { top: 3 })).toEqual(near(updated));
});

it.each(["bayes-informed", "auto-features"])("the %s model of format 2 opens whole", async (name) => {
  const model = await engine.loadModel(fixture(`format-2-${name}.model`));
  const answers = JSON.parse(readFileSync(fixture("format-2-features-answers.json")))[name];
  const nearValue = (value) => (Number.isInteger(value) ? value : expect.closeTo(value, 3));
  const near = (rows) => rows.map((row) => Object.values(row).map(nearValue));
  expect(model.info).toMatchObject(answers.info);
  const predicted = model.predict(await engine.fromRows(answers.pairs), { uncertainty: name.startsWith("bayes") });
  expect((await predicted.collect()).map(Object.values)).toEqual(near(answers.predicted));
  const itemFeatures = await engine.fromRows([answers.film]);
  const updated = await model.update(await engine.fromRows(answers.added), { itemFeatures });
  expect((await updated.recommend(1000, { allow: [150, 250, 350] })).map(Object.values)).toEqual(near(answers.updated));
});

it("a next model of format 3 opens whole", async () => {
  const model = await engine.loadModel(fixture("format-3-next.model"));
  const { info, user, session, added, ...lists } = JSON.parse(readFileSync(fixture("format-3-answers.json")));
  const near = (list) => list.map((entry) => ({ ...entry, score: expect.closeTo(entry.score, 3) }));
  const top = 3;
  expect(model.info).toMatchObject(info);
  expect(await model.recommend(user, { top, explain: true })).toEqual(near(lists.recommended));
  expect(await model.recommend(user, { top, includeSeen: true })).toEqual(near(lists.withRepeats));
  expect(await model.recommend(null, { top, session })).toEqual(near(lists.fromSession));
  expect(await model.trending({ top })).toEqual(near(lists.trending));
  expect(await (await model.update(added)).recommend(user, { top })).toEqual(near(lists.updated));
});
