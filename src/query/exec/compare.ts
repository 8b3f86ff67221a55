import { at } from "../../collections.js";
import { sharedCopy } from "../../columns/shared.js";
import { locateString } from "../../columns/strings.js";
import { shareDictionary } from "./casts.js";
import type { Scope } from "./per-value.js";
import { asKey, binary, integer, nullOf } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

/** Both sides have one type. */
export async function compare(
  operator: "=" | "<" | "<=",
  args: readonly TypedExpr[],
  scope: Scope,
): Promise<TypedExpr> {
  const sides = [...args];
  const literalSide = sides.findIndex(({ constant }) => typeof constant === "string");
  const dictionary = literalSide < 0 ? undefined : sides[1 - literalSide]?.dictionary;
  if (dictionary) {
    // A text that is not in the dictionary stands between two codes.
    const { code, found } = locateString(dictionary, String(at(sides, literalSide).constant));
    const roundsUp = (operator === "<") === (literalSide === 1);
    sides[literalSide] = integer(found ? code : operator === "=" ? -1 : roundsUp ? code : code - 1);
  }
  const words = (dictionary ? sides : await shareDictionary(sides, scope)).map(asKey);
  return binary(
    ({ "=": "equal", "<": "less", "<=": "lessOrEqual" } as const)[operator],
    "boolean",
    at(words, 0),
    at(words, 1),
  );
}

export async function isIn(args: readonly TypedExpr[], scope: Scope): Promise<TypedExpr> {
  const [value, ...options] = args as [TypedExpr, ...TypedExpr[]];
  if (value.type === "float" || options.some(({ constant }) => constant === undefined)) {
    let any = { ...integer(0), type: "boolean" } as TypedExpr;
    for (const option of options) any = binary("or", "boolean", any, await compare("=", [value, option], scope));
    return any;
  }
  const words = options.flatMap(({ constant, code }) => {
    if (code.op !== "constant" || code.word === null) return [];
    const place = value.dictionary && locateString(value.dictionary, String(constant));
    return !place ? [code.word] : place.found ? [BigInt(place.code)] : [];
  });
  const array = { values: sharedCopy(BigInt64Array.from(words).sort()), min: 0, max: 0 };
  const member: TypedExpr = {
    type: "boolean",
    code: { op: "member", array, arg: value.code },
    nullable: value.nullable,
    min: 0,
    max: 1,
  };
  return options.some(({ constant }) => constant === null)
    ? binary("or", "boolean", member, nullOf("boolean"))
    : member;
}
