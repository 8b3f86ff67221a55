// The typing pass over an optimised plan. It is pure: it reads no data, so every type error shows before anything runs.
//
// 1. On the way down, it works out which columns each step must produce. Only those are typed, so an unused column
//    cannot fail a query.
// 2. At each scan, it freezes the source's current types for this attempt (see `exec/attempts.ts`).
// 3. On the way up, it types each step's expressions over its input's schema, and inserts casts.
import { at } from "../../base/collections.js";
import { elementType } from "../../columns/table.js";
import type { DataType } from "../../columns/table.js";
import { findInputNeeds } from "../plan/needs.js";
import type { Wanted } from "../plan/needs.js";
import { badQuery, column, stripSerial } from "../plan/nodes.js";
import type { Node, TypedNode } from "../plan/nodes.js";
import { getInputs, getColumnNames } from "../plan/plan.js";
import type { Named, Plan, PlanOf, TypedPlan } from "../plan/plan.js";
import { getColumnType, describe, toSchema, createTyper } from "./expressions.js";
import type { Schema } from "./expressions.js";
import { deriveRanges } from "./ranges.js";
import { expectOrdered, expectType, coerceToCommonType, toStoredType } from "../plan/types.js";

interface TypedStep {
  plan: TypedPlan;
  schema: Schema;
}

function typeAll<N extends Node>(named: readonly Named<N>[], schema: Schema): Named<TypedNode & Pick<N, "kind">>[] {
  const inferType = createTyper(schema);
  // Typing may remove a needless cast, but an aggregate or a window node keeps its kind.
  return named.map(({ name, node }) => ({ name, node: inferType(node) }));
}

const outputsToSchema = (named: readonly Named<TypedNode>[]): Schema =>
  new Map(named.map(({ name, node }) => [name, node.type]));

/** The types in which the step's columns are stored. */
function listStoredTypes({ plan, schema }: TypedStep): DataType[] {
  return getColumnNames(plan).map((name) => toStoredType(getColumnType(schema, name)));
}

function zipSchema(names: readonly string[], types: readonly DataType[]): Schema {
  return new Map(names.map((name, index) => [name, at(types, index)]));
}

function typeCondition(condition: Node, schema: Schema): TypedNode {
  return expectType(createTyper(schema)(condition), ["boolean"], () => describe(condition));
}

function typeJoin(plan: PlanOf<"join">, left: TypedStep, right: TypedStep): TypedStep {
  const keys = (plan.keys ?? []).map((key) => {
    const sides = [createTyper(left.schema)(key.left), createTyper(right.schema)(key.right)];
    const common = coerceToCommonType(
      sides,
      () => `the join of ${describe(key.left)} with ${describe(key.right)}`,
      true,
    );
    return { left: at(common, 0), right: at(common, 1), nullsMatch: key.nullsMatch };
  });
  const schema = new Map([...right.schema, ...left.schema]);
  const condition = plan.condition && typeCondition(plan.condition, schema);
  if (plan.mark !== undefined) schema.set(plan.mark, "boolean");
  return { plan: { ...plan, left: left.plan, right: right.plan, keys, condition }, schema };
}

/** Projects every input to the union's column names and common types. */
function typeUnion(plan: PlanOf<"union">, wanted: Wanted, inputs: readonly TypedStep[]): TypedStep {
  const columns = getColumnNames(plan).flatMap((name, place) => {
    if (!wanted.has(name)) return [];
    const inputColumns = inputs.map(({ schema }, input) =>
      createTyper(schema)(column(at(getColumnNames(at(plan.inputs, input)), place))),
    );
    return [{ name, nodes: coerceToCommonType(inputColumns, () => `the union's column ${name}`, true) }];
  });
  const listOutputs = (input: number): Named<TypedNode>[] =>
    columns.map(({ name, nodes }) => ({ name, node: at(nodes, input) }));
  return {
    plan: {
      kind: "union",
      inputs: inputs.map((typedInput, input) => ({
        kind: "project",
        input: typedInput.plan,
        outputs: listOutputs(input),
      })),
    },
    schema: outputsToSchema(listOutputs(0)),
  };
}

function typeUnaryStep(plan: Extract<Plan, { input: Plan }>, wanted: Wanted, typedInput: TypedStep): TypedStep {
  const { plan: input, schema } = typedInput;
  const isWanted = ({ name }: Named): boolean => wanted.has(name);
  switch (plan.kind) {
    case "project": {
      const outputs = typeAll(plan.outputs.filter(isWanted), schema);
      return { plan: { ...plan, input, outputs }, schema: outputsToSchema(outputs) };
    }
    case "filter": {
      const condition = typeCondition(plan.condition, schema);
      return {
        plan: {
          ...plan,
          input: input.kind === "scan" ? { ...input, ranges: deriveRanges(condition) } : input,
          condition,
        },
        schema,
      };
    }
    case "aggregate": {
      const keys = typeAll(plan.keys, schema);
      const aggregates = typeAll(plan.aggregates.filter(isWanted), schema);
      return { plan: { ...plan, input, keys, aggregates }, schema: outputsToSchema([...keys, ...aggregates]) };
    }
    case "window": {
      const windows = typeAll(plan.windows.filter(isWanted), schema);
      return { plan: { ...plan, input, windows }, schema: new Map([...schema, ...outputsToSchema(windows)]) };
    }
    case "sort": {
      const keys = plan.keys.map((key) => ({
        ...key,
        node: expectOrdered(createTyper(schema)(key.node), () => `sorting by ${describe(key.node)}`),
      }));
      return { plan: { ...plan, input, keys }, schema };
    }
    case "explode": {
      const type = getColumnType(schema, plan.column);
      const element = elementType(toStoredType(type));
      if (!element)
        throw badQuery(`explode needs a list, but ${stripSerial(plan.column)} is ${type}. Make one with split.`);
      const exploded = new Map(schema).set(plan.column, element);
      if (plan.position !== undefined) exploded.set(plan.position, "int");
      return { plan: { ...plan, input }, schema: exploded };
    }
    case "cache": {
      const names = [...at(findInputNeeds(plan, wanted), 0)];
      const types = names.map((name) => toStoredType(getColumnType(schema, name)));
      return { plan: { ...plan, input, types }, schema: zipSchema(names, types) };
    }
    case "limit":
    case "sample":
      return { plan: { ...plan, input }, schema };
  }
}

/**
 * Types a step and all below it. `wanted` names the columns that its consumer reads. `caches` memoises the cache steps
 * by their `slot`, which holds the table once it is computed, since a plan may use one cache many times.
 */
function typeStep(plan: Plan, wanted: Wanted, caches: Map<object, TypedStep>): TypedStep {
  if (plan.kind === "cache" && plan.slot.table)
    return typeStep({ kind: "table", table: plan.slot.table }, wanted, caches);
  const known = plan.kind === "cache" && caches.get(plan.slot);
  if (known) return known;
  const needs = findInputNeeds(plan, wanted);
  const inputs = getInputs(plan).map((input, index) => typeStep(input, at(needs, index), caches));
  switch (plan.kind) {
    case "scan": {
      // A source never changes: a wider guess makes a new one. Taking the latest here freezes the types for this
      // attempt.
      const source = plan.source.latest;
      return { plan: { kind: "scan", source }, schema: toSchema(source.fields) };
    }
    case "table":
      return { plan, schema: toSchema(plan.table.columns) };
    case "range":
      return { plan, schema: new Map([["id", "int"]]) };
    case "produce":
      return {
        plan: { ...plan, inputs: inputs.map((input) => input.plan) },
        schema: zipSchema(plan.producer.columns, plan.producer.types(inputs.map(listStoredTypes))),
      };
    case "join":
      return typeJoin(plan, at(inputs, 0), at(inputs, 1));
    case "union":
      return typeUnion(plan, wanted, inputs);
    default: {
      const typed = typeUnaryStep(plan, wanted, at(inputs, 0));
      if (plan.kind === "cache") caches.set(plan.slot, typed);
      return typed;
    }
  }
}

/** Types every step of an optimised plan, and inserts the casts that it needs. */
export function typePlan(plan: Plan): TypedPlan {
  return typeStep(plan, new Set(getColumnNames(plan)), new Map()).plan;
}

/** The column types of an optimised plan. For a text file they are the current guess. */
export function inferColumnTypes(plan: Plan): DataType[] {
  return listStoredTypes(typeStep(plan, new Set(getColumnNames(plan)), new Map()));
}
