// Parses the fragments of SQL that DataFrame verbs accept: `expr`, `selectExpr`, and `where` with a string.
import type { Session } from "../../runtime/session.js";
import { resolveQualified } from "../plan/aliases.js";
import type { AliasedPlan } from "../plan/aliases.js";
import { Expr } from "../plan/expression.js";
import { getColumnShapes } from "../plan/nested.js";
import { column } from "../plan/nodes.js";
import { getColumnNames, passThrough } from "../plan/plan.js";
import type { Named } from "../plan/plan.js";
import { sqlFragments, deferSql } from "../plan/selection.js";
import { translateItem } from "./expressions.js";
import { parseItem, unsupported } from "./parse.js";
import { Scope } from "./scope.js";

// Loading this file installs the parser that the verbs call. `qualified` has the frame's names of the form
// "alias.column". They are hidden in the scope, so that a bare name or `*` does not find those columns twice.
sqlFragments.read = (
  text: string,
  { plan, qualified }: AliasedPlan,
  { dialect, lenientCasts, note }: Session,
): Named[] => {
  const qualifiedColumns = qualified.map((entry) => ({ ...entry, node: column(entry.column), isHidden: true }));
  const scope = new Scope([...passThrough(getColumnNames(plan)), ...qualifiedColumns]);
  return translateItem(parseItem(text, dialect), {
    dialect,
    lenientCasts,
    shapes: getColumnShapes(plan),
    note,
    scope,
    lookUp({ name, table }) {
      const match = scope.find(name, table);
      const entry = qualifiedColumns.find((candidate) => candidate === match);
      return entry ? column(resolveQualified(entry)) : match?.node;
    },
    subquery({ place }) {
      throw unsupported("a subquery inside a verb; use engine.sql", place);
    },
  });
};

/**
 * An expression written in SQL, in the engine's dialect. It is parsed by the verb that receives it.
 * @param text - One expression, with an optional alias.
 * @example ratings.select(expr("rating - 3 as centred"));
 */
export function expr(text: string): Expr {
  return new Expr(deferSql(text));
}
