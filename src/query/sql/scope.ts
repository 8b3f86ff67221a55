// Scopes: which column a name in a SQL query refers to.
import type { RateloomError } from "../../base/errors.js";
import type { Scalar } from "../../columns/values.js";
import type { SqlExpr, SqlWindow } from "../../runtime/addon-types.js";
import type { Dialect } from "../../runtime/session.js";
import type { ColumnShapes } from "../plan/nested.js";
import { badQuery, unknownColumn } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import type { Named } from "../plan/plan.js";
import { Synonyms } from "./synonyms.js";

export type Syntax<Kind extends SqlExpr["kind"]> = Extract<SqlExpr, { kind: Kind }>;

/** A column that a query's expressions can name. */
export interface ScopeColumn extends Named {
  table?: string;
  /** The column is reachable only by its qualified name, as when USING has merged it with another. */
  isHidden?: boolean;
}

export interface SqlSettings {
  dialect: Dialect;
  /** Casts give null for what they cannot convert, as in Spark 3. */
  lenientCasts?: boolean;
  /** The values for `:name`, and for the nth `?` under the name n. */
  parameters?: ReadonlyMap<string, Scalar | readonly Scalar[]>;
  synonyms?: Synonyms;
  /** Reports a warning to the user. */
  note: (message: string) => void;
}

/** Resolves a name to an expression, or returns undefined if the name is unknown. */
export type NameLookup = (name: Syntax<"name">) => Node | undefined;

/** Everything that translating an expression needs from the enclosing query. */
export interface Context extends SqlSettings {
  scope: Scope;
  lookUp: NameLookup;
  shapes: ColumnShapes;
  /** Registers a subquery and returns its placeholder node. `inOperands` are the values on the left of IN. */
  subquery: (subquery: Syntax<"subquery">, inOperands: Node[], outer: NameLookup) => Node;
  /** The named windows of the WINDOW clause. */
  windows?: readonly (readonly [name: string, window: SqlWindow])[];
  /** The name of the current clause, if it allows no window functions. */
  refusesWindows?: string;
}

export function isSameName(a: string | null | undefined, b: string | null | undefined): boolean {
  return a?.toLowerCase() === b?.toLowerCase();
}

/** The columns that are visible in a clause. Names match in any case, but an exact match wins. */
export class Scope {
  readonly columns: ScopeColumn[] = [];
  private readonly byName = new Map<string, ScopeColumn[]>();

  constructor(columns: readonly ScopeColumn[] = []) {
    this.add(columns);
  }

  add(columns: readonly ScopeColumn[]): void {
    for (const column of columns) {
      const namesakes = this.byName.get(column.name.toLowerCase());
      if (namesakes) namesakes.push(column);
      else this.byName.set(column.name.toLowerCase(), [column]);
      this.columns.push(column);
    }
  }

  /** Every column that the name could mean, in `table` if that is given. */
  findAll(name: string, table?: string | null): ScopeColumn[] {
    const namesakes = this.byName.get(name.toLowerCase()) ?? [];
    const matches = namesakes.filter((column) => (table ? isSameName(column.table, table) : !column.isHidden));
    const exact = matches.filter((column) => column.name === name);
    return exact.length > 0 ? exact : matches;
  }

  /** Returns undefined for an unknown name, and throws for an ambiguous one. */
  find(name: string, table?: string | null): ScopeColumn | undefined {
    const [match, rival] = this.findAll(name, table);
    if (!rival) return match;
    const [firstName, secondName] = [match, rival].map((column) =>
      column?.table ? `${column.table}.${name}` : `another ${name}`,
    );
    throw badQuery(`"${name}" could be ${firstName} or ${secondName}. Say which.`);
  }

  createUnknownError(name: string, table?: string | null): RateloomError {
    const inTable = this.columns.filter((column) => !table || isSameName(column.table, table));
    if (inTable.length === 0 && table) return badQuery(`"${table}" in ${table}.${name} is not a table of this query`);
    return unknownColumn(name, [...new Set(inTable.map((column) => column.name))]);
  }

  resolve(name: string, synonyms = new Synonyms()): ScopeColumn {
    const match = synonyms.find(name, (spelling) => this.find(spelling));
    if (match) return match;
    throw this.createUnknownError(name);
  }

  expandStar({ table, except }: Syntax<"star">, synonyms = new Synonyms()): ScopeColumn[] {
    const inTable = this.columns.filter((column) => (table ? isSameName(column.table, table) : !column.isHidden));
    if (inTable.length === 0) throw badQuery(`${table ? `${table}.` : ""}* names no table of this query`);
    const dropped = except.map((name) => {
      const match = synonyms.find(name, (spelling) => inTable.find((column) => isSameName(column.name, spelling)));
      if (!match) throw this.createUnknownError(name, table);
      return match.name;
    });
    return inTable.filter((column) => !dropped.some((name) => isSameName(column.name, name)));
  }
}
