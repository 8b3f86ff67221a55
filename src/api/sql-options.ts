// The options of `Engine.sql`.
import { aBoolean, aListOf, aRecordOf } from "../base/checks.js";
import type { Check } from "../base/checks.js";
import type { OptionChecks } from "../base/options.js";
import type { Scalar } from "../columns/values.js";
import { aScalar } from "../query/plan/nodes.js";
import type { Dialect } from "../runtime/session.js";
import { aDialect } from "./options.js";

/** A value for `?` or `:name`. After IN a list stands for its elements, and anywhere else for a list. */
export type SqlParameter = Scalar | readonly Scalar[];

export interface SqlOptions {
  /** The values for each `?` in turn, or for each `:name`. They are never read as SQL. */
  parameters?: readonly SqlParameter[] | Readonly<Record<string, SqlParameter>>;
  /** The default is the engine's dialect. */
  dialect?: Dialect;
  /** Whether a cast gives null for what it cannot convert, as in Spark 3. The default is the engine's setting. */
  lenientCasts?: boolean;
  /** Whether the query may read any file or URL, as in `FROM 'ratings.csv'`. The default is false. */
  files?: boolean;
}

const aParameter: Check<SqlParameter> = (name, value) =>
  (Array.isArray(value) ? aListOf(aScalar) : aScalar)(name, value);

export const SQL_OPTIONS: OptionChecks<SqlOptions> = {
  parameters: (name, value) => (Array.isArray(value) ? aListOf(aParameter) : aRecordOf(aParameter))(name, value),
  dialect: aDialect,
  lenientCasts: aBoolean,
  files: aBoolean,
};

/** The nth value of a list gets the name n. */
export function nameParameters(given: SqlOptions["parameters"] = {}): Map<string, SqlParameter> {
  const entries: [string, SqlParameter][] = Object.entries(given);
  return new Map(Array.isArray(given) ? entries.map(([, value], index) => [String(index + 1), value]) : entries);
}
