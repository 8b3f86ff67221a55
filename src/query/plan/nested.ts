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
const KEEPS_SHAPE = /^(nested_list|slice|reverse|coalesce|first|last|min_by|max_by|lag|lead)$/;

function findMember({ members, otherMembers, element }: Shape, key: Node): Shape | undefined {
  const name = key.kind === "literal" ? key.value : undefined;
  return typeof name === "string" ? (members?.get(name) ?? otherMembers) : (element ?? otherMembers);
}

export function findShape(node: Node, ofColumn: ColumnShapes): Shape | undefined {
  if (node.kind === "column") return ofColumn(node.name);
  if (node.kind === "literal" || node.kind === "cast") return undefined;
  const isMember = node.name === "json_member";
  if (!isMember && !GIVES_ELEMENT.test(node.name) && !KEEPS_SHAPE.test(node.name)) return undefined;
  const shape = findShape(at(node.args, 0), ofColumn);
  return (
    shape && (isMember ? findMember(shape, at(node.args, 1)) : GIVES_ELEMENT.test(node.name) ? shape.element : shape)
  );
}

/** The shapes of a plan's columns. */
export function getColumnShapes(plan: Plan): ColumnShapes {
  return (name) => {
    if (plan.kind === "scan") return plan.source.findOrigin(name)?.shape;
    if (plan.kind === "table") return plan.origins?.get(name)?.shape;
    if (plan.kind === "join")
      return getColumnShapes(getColumnNames(plan.left).includes(name) ? plan.left : plan.right)(name);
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

/** Builds `value.key` or `value[key]`. Without a known shape, the result is text. */
export function selectMember(value: Node, given: Node, ofColumn: ColumnShapes): Node {
  const shape = findShape(value, ofColumn);
  const written = given.kind === "literal" && typeof given.value === "string" ? given.value : undefined;
  const names = [...(shape?.members?.keys() ?? [])];
  // A member's name matches in any case, as a column's does.
  const name =
    shape?.otherMembers || names.includes(written ?? "")
      ? written
      : names.find((known) => known.toLowerCase() === written?.toLowerCase());
  const key = name === undefined ? given : literal(name);
  const member = shape && findMember(shape, key);
  const owner = describeNode(value, stripSerial);
  if (shape && isNested(shape) && !member) {
    if (shape.members && written !== undefined)
      throw badQuery(
        `${owner} has no member "${written}".${didYouMean(written, names)} Its members are: ${names.slice(0, 30).join(", ")}`,
      );
    throw badQuery(
      shape.element ? `${owner} is a list. Explode it, or pick an element as in ${owner}[0].` : `${owner} is no list`,
    );
  }
  const json = call("json_member", value, key);
  const isFlatList = member?.element && !isNested(member.element) && !member.members;
  const typed = isFlatList ? asList(json, ofColumn) : member && member.type !== "text" ? cast(json, member.type) : json;
  return {
    ...typed,
    label: written === undefined ? `${owner}[${describeNode(key, stripSerial)}]` : `${owner}.${written}`,
  };
}
