// Runs SQL statements in turn, over a catalogue of tables that they can add to. This is the entry point of the SQL planner.
import { at } from "../../base/collections.js";
import { option } from "../../base/wording.js";
import type { Field } from "../../columns/table.js";
import type { SqlAction, SqlQuery, SqlStatement } from "../../runtime/addon-types.js";
import { guardStackDepth } from "../../runtime/session.js";
import { planLiteralTable } from "../plan/literal-table.js";
import { badQuery, literal } from "../plan/nodes.js";
import { addLimit, getColumnNames, passThrough, project } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { appendPosition, parseScript } from "./parse.js";
import { findTable, planQuery } from "./queries.js";
import type { SqlSettings } from "./scope.js";

/** What statements need from the engine. */
export interface ScriptHost {
  /** Absent if the SQL may not read files. */
  open?: (path: string) => Promise<Plan>;
  describe: (plan: Plan) => Promise<Field[]>;
}

export const givesRows = ({ action }: SqlStatement): boolean => !["createView", "dropView"].includes(action.kind);

function planTextTable(names: readonly string[], rows: readonly string[][]): Plan {
  const cells = (rows.length > 0 ? rows : [names]).map((row) => row.map((text) => literal(text)));
  return addLimit(planLiteralTable(names, cells), rows.length);
}

export class Catalogue {
  /** The tables by their names in lower case. */
  readonly tables = new Map<string, { name: string; plan: Plan }>();

  /** Of two tables whose names differ only in case, the first counts. */
  constructor(
    given: readonly (readonly [name: string, plan: Plan])[],
    private readonly settings: SqlSettings,
    private readonly host: ScriptHost,
  ) {
    for (const [name, plan] of given) if (!this.tables.has(name.toLowerCase())) this.set(name, plan);
  }

  set(name: string, plan: Plan): void {
    this.tables.set(name.toLowerCase(), { name, plan });
  }

  parse(text: string): SqlStatement[] {
    return parseScript(text, this.settings.dialect);
  }

  private async plan(query: SqlQuery, paths: readonly string[]): Promise<Plan> {
    const files = new Map<string, Plan>();
    for (const path of new Set(paths)) {
      // A name that was given comes first, in whatever quotes it stands.
      const plan = this.tables.get(path.toLowerCase())?.plan ?? (await this.host.open?.(path));
      if (!plan)
        throw badQuery(`there is no table "${path}". To let the query read files, pass ${option("files", true)}.`);
      files.set(path, plan);
    }
    return guardStackDepth(() => planQuery(query, this.tables, files, this.settings));
  }

  private async createView(view: SqlAction & { kind: "createView" }, { files, place }: SqlStatement): Promise<void> {
    const { name, columns } = view.alias;
    if (this.tables.has(name.toLowerCase()) && !view.replaces) {
      if (view.ifAbsent) return;
      throw badQuery(`${appendPosition(`there is a table "${name}" already`, place)}. Use CREATE OR REPLACE.`);
    }
    const rows = await this.plan(view.query, files);
    const outputs = passThrough(getColumnNames(rows));
    if (columns.length > 0 && columns.length !== outputs.length)
      throw badQuery(
        appendPosition(`${name} is given ${columns.length} names for its ${outputs.length} columns`, place),
      );
    const named =
      columns.length > 0
        ? project(
            rows,
            outputs.map(({ node }, index) => ({ name: at(columns, index), node })),
          )
        : rows;
    this.set(name, view.isTable ? { kind: "cache", input: named, slot: {} } : named);
  }

  /** Runs statements of which the last, and no other, gives rows. */
  async runForResult(text: string): Promise<Plan> {
    const statements = this.parse(text);
    const stray = statements.find((statement, index) => givesRows(statement) !== (index === statements.length - 1));
    if (stray)
      throw badQuery(appendPosition("give exactly one SQL statement that has a result, as the last", stray.place));
    let result;
    for (const statement of statements) result = await this.run(statement);
    return result as Plan;
  }

  /** Carries out a statement, and returns the plan of its result if it `givesRows`. */
  async run(statement: SqlStatement): Promise<Plan | undefined> {
    const { action, files } = statement;
    switch (action.kind) {
      case "query":
        return this.plan(action.query, files);
      case "describe": {
        const fields = await this.host.describe(await this.plan(action.query, files));
        return planTextTable(
          ["name", "type"],
          fields.map(({ name, type }) => [name, type]),
        );
      }
      case "showTables": {
        const rows = Array.from(this.tables.values(), ({ name, plan }) => [name, getColumnNames(plan).join(", ")]);
        return planTextTable(["name", "columns"], rows);
      }
      case "createView":
        await this.createView(action, statement);
        return undefined;
      case "dropView":
        // `findTable` throws for an unknown name.
        if (!action.ifPresent) findTable(action.name, { byName: this.tables });
        this.tables.delete(action.name.toLowerCase());
        return undefined;
    }
  }
}
