// Turns what the surveys found into types: that of a key's values, and the shape of those that are nested.
import { at } from "../../base/collections.js";
import type { ScalarType } from "../../columns/table.js";
import type { JsonKind, JsonPath } from "../../runtime/addon-types.js";
import { kindToType, mergeKinds } from "../reading/infer.js";
import type { Kind } from "../reading/infer.js";
import type { Shape } from "../reading/reader.js";

/** "huge" is an integer past 64 bits. It and a "nested" value are kept as their JSON text. */
export function mergeJsonKinds(kinds: readonly JsonKind[], known: Kind = "null"): Kind {
  return kinds.reduce<Kind>(
    (all, kind) => mergeKinds(all, kind === "huge" || kind === "nested" ? "text" : kind),
    known,
  );
}

/** Merges the paths that each piece of the files has into one shape. A path comes after its parent. */
export function mergePaths(pieces: readonly (readonly JsonPath[])[]): Shape {
  const root: Shape = { type: "text" };
  const kinds = new Map<Shape, Kind>();
  const findChild = (parent: Shape, key: string | null | undefined): Shape => {
    if (typeof key !== "string") return (parent.element ??= { type: "text" });
    const member = (parent.members ??= new Map<string, Shape>()).get(key) ?? { type: "text" };
    parent.members.set(key, member);
    return member;
  };
  for (const paths of pieces) {
    const shapes: Shape[] = [];
    for (const path of paths) {
      const shape = shapes.length === 0 ? root : findChild(at(shapes, path.parent), path.key);
      shapes.push(shape);
      kinds.set(shape, mergeJsonKinds(path.kinds, kinds.get(shape)));
      if (path.isOpen) shape.otherMembers = { type: "text" };
    }
  }
  // A survey that left paths out may have missed a wider kind, so the members there stay text.
  const setTypes = (shape: Shape, isKnown: boolean): void => {
    if (isKnown) shape.type = kindToType(kinds.get(shape) ?? "text") as ScalarType;
    for (const inner of [...(shape.members?.values() ?? []), ...(shape.element ? [shape.element] : [])])
      setTypes(inner, isKnown && !shape.otherMembers);
  };
  setTypes(root, true);
  return root;
}
