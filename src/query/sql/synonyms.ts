// Other names for columns, such as MovieLens's `movieId` for `item`. One counts only where no column has that name.

export class Synonyms {
  /** A result's column keeps the name that the query gave it, so these may be columns' names by now. */
  private readonly used = new Set<string>();

  /** `columns` maps a synonym, in lower case, to its column's name. */
  constructor(private readonly columns: ReadonlyMap<string, string> = new Map()) {}

  /** Looks a name up as it is, and then by the names in use for the same column. */
  findInUse<T>(name: string, find: (name: string) => T | undefined): T | undefined {
    const own = this.used.has(name.toLowerCase()) ? this.columns.get(name.toLowerCase()) : name.toLowerCase();
    const others = [...this.used].filter((other) => this.columns.get(other) === own);
    const spellings = others.length > 0 ? [name, own as string, ...others] : [name];
    return spellings.reduce<T | undefined>((found, spelling) => found ?? find(spelling), undefined);
  }

  /** Like `findInUse`, but takes a synonym into use if only that finds a column. */
  find<T>(name: string, find: (name: string) => T | undefined): T | undefined {
    const own = this.columns.get(name.toLowerCase());
    const found = this.findInUse(name, find);
    const renamed = found === undefined && own !== undefined ? this.findInUse(own, find) : undefined;
    if (renamed !== undefined) this.used.add(name.toLowerCase());
    return found ?? renamed;
  }
}
