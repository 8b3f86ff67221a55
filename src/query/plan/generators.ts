// Plans generators: `explode`, `posexplode` and their outer forms, which turn each element of a list into a row.
import { at } from "../../base/collections.js";
import { plural } from "../../base/wording.js";
import { asList, getColumnShapes } from "./nested.js";
import { badQuery, call, column, isCall, createNodeKeyer, listSubexpressions, rewriteAll } from "./nodes.js";
import type { Node } from "./nodes.js";
import { isGenerator, createNamer, getColumnNames, passThrough, project } from "./plan.js";
import type { Named, Plan } from "./plan.js";
import { getDefinition } from "./registry.js";

/** A placeholder call. Its argument is a generator, and its value is the index of the generated element. */
const POSITION = "#position";

/** The columns that a generator produces, under Spark's default names. */
export function listGeneratorColumns(generator: Node & { kind: "call" }): Named[] {
  const element = { name: "col", node: generator };
  const { hasPosition } = getDefinition(generator.name, "generator");
  return hasPosition ? [{ name: "pos", node: call(POSITION, generator) }, element] : [element];
}

/**
 * Names the columns of one select-list entry, by its aliases or else by `defaultName`. Only a generator has several
 * columns.
 */
export function nameColumns(node: Node, aliases: readonly string[], defaultName: () => string): Named[] {
  const columns = isGenerator(node) ? listGeneratorColumns(node) : [{ name: aliases[0] ?? defaultName(), node }];
  if (aliases.length > 0 && aliases.length !== columns.length)
    throw badQuery(
      `${defaultName()} gives ${plural(columns.length, "column")}, but is given ${plural(aliases.length, "name")}`,
    );
  return columns.map((output, index) => ({ ...output, name: aliases[index] ?? output.name }));
}

/**
 * Adds an explode step for each generator, and rewrites `nodes` to read the exploded columns.
 * Without `only`, every generator in `nodes` gets a step, even if two are written alike. With `only` (the keys of a
 * GROUP BY), just its generators get steps, and equal generators in `nodes` share them.
 */
export function planGenerators(
  input: Plan,
  nodes: readonly Node[],
  only?: readonly Node[],
): { plan: Plan; nodes: Node[] } {
  const generators = listSubexpressions(only ?? nodes).filter(isGenerator);
  if (generators.length === 0) return { plan: input, nodes: [...nodes] };
  const identify = only ? createNodeKeyer() : (node: Node): Node => node;
  const freshName = createNamer(input);
  const columns = new Map<unknown, { column: string; position: string }>();
  let plan = input;
  for (const generator of generators) {
    if (columns.has(identify(generator))) continue;
    const { isOuter, hasPosition } = getDefinition(generator.name, "generator");
    const names = { column: freshName("element"), position: freshName("position") };
    const lists = project(plan, [
      ...passThrough(getColumnNames(plan)),
      { name: names.column, node: asList(at(generator.args, 0), getColumnShapes(plan)) },
    ]);
    plan = {
      kind: "explode",
      input: lists,
      column: names.column,
      isOuter,
      position: hasPosition ? names.position : undefined,
    };
    columns.set(identify(generator), names);
  }
  const rewritten = rewriteAll(nodes, (node) => {
    const isPosition = isCall(node, POSITION);
    const names = columns.get(identify(isPosition ? at(node.args, 0) : node));
    return names && column(isPosition ? names.position : names.column);
  });
  return { plan, nodes: rewritten };
}
