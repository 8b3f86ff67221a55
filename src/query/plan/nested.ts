// Nested values: objects, and lists of them, which are held as JSON text. A file tells the shape of such a column. That is
// followed through a plan, so that a member is given its own type.
import { at } from "../../base/collections.js";
import { didYouMean } from "../../base/wording.js";
import type { Shape } from "../../formats/reading/reader.js";
import { badQuery, call, cast, column, describeNode, literal, stripSerial } from "./nodes.js";
import type { Node } from "./nodes.js";
import { getColumnNames } from "./plan.js";
import type { Plan } from "./plan.js";

/** Gives the shape of a column by its name. */
export type ColumnShapes = (name: string) => Shape | undefined;

const GIVES_ELEMENT = /^(get|element_at|(pos)?explode(_outer)?)$/;
const GIVES_LIST = /^(array|collect_list|collect_set)$/;
const KEEPS_SHAPE = /^(nested_list|or_empty|slice|reverse|first|last|min|max|min_by|max_by|nth_value|lag|lead|nullif)$/;

/** The shape that holds the values of both. */
function mergeShapes(a: Shape | undefined, b: Shape | undefined): Shape | undefined {
  if (!a || !b || a === b) return a ?? b;
  const areNumbers = [a, b].every(({ type }) => type === "int" || type === "float");
  const names = new Set([a, b].flatMap(({ members }) => [...(members?.keys() ?? [])]));
  const mergeMember = (name: string): [string, Shape] => [
    name,
    mergeShapes(a.members?.get(name) ?? a.otherMembers, b.members?.get(name) ?? b.otherMembers) as Shape,
  ];
  return {
    type: a.type === b.type ? a.type : areNumbers ? "float" : "text",
    members: (a.members ?? b.members) && new Map(Array.from(names, mergeMember)),
    otherMembers: mergeShapes(a.otherMembers, b.otherMembers),
    element: mergeShapes(a.element, b.element),
  };
}

/** The shape of a value that may be any of several. It is unknown if one of theirs is. */
const mergeAll = (shapes: (Shape | undefined)[]): Shape | undefined =>
  shapes.length === 0 || shapes.includes(undefined) ? undefined : shapes.reduce(mergeShapes);

function findMember({ members, otherMembers, element }: Shape, key: Node): Shape | undefined {
  const name = key.kind === "literal" ? key.value : undefined;
  return typeof name === "string" ? (members?.get(name) ?? otherMembers) : (element ?? otherMembers);
}

export function findShape(node: Node, ofColumn: ColumnShapes): Shape | undefined {
  if (node.kind === "column") return ofColumn(node.name);
  if (node.kind === "literal" || node.kind === "cast") return undefined;
  const { name, args } = node;
  const ofAny = (choices: readonly Node[]): Shape | undefined =>
    mergeAll(choices.filter((arg) => arg.kind !== "literal").map((arg) => findShape(arg, ofColumn)));
  if (name === "coalesce") return ofAny(args);
  if (name === "case" || name === "if")
    return ofAny(args.filter((_, index) => index % 2 === 1 || index === args.length - 1));
  if (GIVES_LIST.test(name)) {
    const element = ofAny(name === "array" ? args : args.slice(0, 1));
    return element && { type: "text", element };
  }
  const isMember = name === "json_member";
  if (!isMember && !GIVES_ELEMENT.test(name) && !KEEPS_SHAPE.test(name)) return undefined;
  const shape = findShape(at(args, 0), ofColumn);
  return shape && (isMember ? findMember(shape, at(args, 1)) : GIVES_ELEMENT.test(name) ? shape.element : shape);
}

/** The shapes of a plan's columns. */
export function getColumnShapes(plan: Plan): ColumnShapes {
  return (name) => {
    if (plan.kind === "scan") return plan.source.findOrigin(name)?.shape;
    if (plan.kind === "table") return plan.origins?.get(name)?.shape;
    if (plan.kind === "join")
      return getColumnShapes(getColumnNames(plan.left).includes(name) ? plan.left : plan.right)(name);
    if (plan.kind === "union") {
      const place = getColumnNames(plan).indexOf(name);
      return mergeAll(plan.inputs.map((input) => getColumnShapes(input)(at(getColumnNames(input), place))));
    }
    if (!("input" in plan)) return undefined;
    const below = getColumnShapes(plan.input);
    if (plan.kind === "explode" && name === plan.column) return below(name)?.element;
    const computed =
      plan.kind === "project"
        ? plan.outputs
        : plan.kind === "aggregate"
          ? [...plan.keys, ...plan.aggregates]
          : plan.kind === "window"
            ? plan.windows
            : [];
    return findShape(computed.find((output) => output.name === name)?.node ?? column(name), below);
  };
}

const isNested = ({ members, otherMembers, element }: Shape): boolean => Boolean(members ?? otherMembers ?? element);

/** If the value is a nested list, returns it as a list. Any objects in that are JSON text. */
export function asList(value: Node, ofColumn: ColumnShapes): Node {
  const element = findShape(value, ofColumn)?.element;
  if (!element) return value;
  return { ...call("nested_list", value, literal(`array<${element.type}>`)), label: describeNode(value, stripSerial) };
}

/** Builds `value.key` or `value[key]`. */
export function selectMember(value: Node, given: Node, ofColumn: ColumnShapes): Node {
  const shape = findShape(value, ofColumn);
  const owner = describeNode(value, stripSerial);
  const written = given.kind === "literal" && typeof given.value === "string" ? given.value : undefined;
  // To give text instead would let numbers sort as text, unnoticed.
  if (!shape)
    throw badQuery(
      `the members of ${owner} are not known. If it is JSON text, use get_json_object(${owner}, '$.${written ?? "name"}').`,
    );
  const names = [...(shape.members?.keys() ?? [])];
  // A member's name matches in any case, as a column's does.
  const name =
    shape.otherMembers || names.includes(written ?? "")
      ? written
      : names.find((known) => known.toLowerCase() === written?.toLowerCase());
  const key = name === undefined ? given : literal(name);
  const member = findMember(shape, key);
  if (isNested(shape) && !member) {
    if (shape.members && written !== undefined)
      throw badQuery(
        `${owner} has no member "${written}".${didYouMean(written, names)} Its members are: ${names.slice(0, 30).join(", ")}`,
      );
    throw badQuery(
      shape.element ? `${owner} is a list. Explode it, or pick an element as in ${owner}[0].` : `${owner} is no list`,
    );
  }
  // JSON spells the keys of a map as text, whatever their type.
  const json = call("json_member", value, shape.element || written !== undefined ? key : cast(key, "text"));
  const isFlatList = member?.element && !isNested(member.element) && !member.members;
  const typed = isFlatList ? asList(json, ofColumn) : member && member.type !== "text" ? cast(json, member.type) : json;
  return {
    ...typed,
    label: written === undefined ? `${owner}[${describeNode(key, stripSerial)}]` : `${owner}.${written}`,
  };
}
