// Calls a function with a value of each other type in each place.
import { PassThrough, Readable } from "node:stream";
import { isDeepStrictEqual } from "node:util";
import { col } from "../../dist/index.js";

const VALUES = {
  undefined: undefined,
  null: null,
  number: 7,
  bigint: 7n,
  string: "seven",
  boolean: true,
  symbol: Symbol("seven"),
  function: () => 7,
  object: {},
  array: [[7]],
  "typed array": Int32Array.of(7),
  set: new Set([7]),
  map: new Map([[7, 7]]),
  date: new Date(7),
  promise: Promise.resolve(7),
  // It gives a table, and takes anything.
  get stream() {
    const stream = new PassThrough({ transform: (_bytes, _encoding, done) => done() });
    stream.push("user,item,rating,title\n1,2,3,Up\n");
    stream.push(null);
    return stream;
  },
  expression: col("seven"),
};

const INSTANCES = ["stream", "expression"];

class Parameter {
  kinds = [];
  isOptional = false;

  constructor(value) {
    Object.assign(this, value instanceof Parameter ? value : { value });
  }
}

/** A good value, of a parameter that takes these kinds of value too. */
export function alsoTakes(value, ...kinds) {
  const parameter = new Parameter(value);
  return Object.assign(parameter, { kinds: [...parameter.kinds, ...kinds] });
}

export const optional = (value) => Object.assign(new Parameter(value), { isOptional: true });

/** An object of options, with a good value of each. Each is tried beside only those that are `needed`. */
export function options(entries, ...needed) {
  const value = Object.fromEntries(needed.map((name) => [name, new Parameter(entries[name]).value]));
  return Object.assign(new Parameter(value), { isOptional: needed.length === 0, entries, needed });
}

function kindOf(value) {
  if (ArrayBuffer.isView(value)) return "typed array";
  if (typeof value !== "object") return typeof value;
  return Object.keys(VALUES).find((kind) => VALUES[kind]?.constructor === value.constructor);
}

/** What can be compared of a result. */
async function contentOf(result) {
  if (Array.isArray(result)) return Promise.all(result.map(contentOf));
  if (result?.collect) return result.collect();
  if (result?.[Symbol.asyncIterator]) return Readable.from(result).toArray();
  if (result?.close) return result.close();
  if (result?.agg) return "groups";
  // A comparison's time differs from run to run.
  if (result?.margins) return { ...result, seconds: 0 };
  return result?.info ?? result?.trials ?? result?.files ?? (result?.ratings?.collect ? Object.keys(result) : result);
}

async function outcomeOf(run, args) {
  try {
    return { content: await contentOf(await run(...args)) };
  } catch (error) {
    return { code: error.code, message: error.message };
  }
}

/** Each place where a value can go: its parameter, and the arguments with another value there. */
function placesOf(parameters) {
  const good = parameters.map(({ value }) => value);
  return parameters.flatMap((parameter, index) => [
    // Leaving out options that a test needs, such as where to write, is no wrong type.
    {
      name: `argument ${index + 1}`,
      parameter,
      skipsAbsence: parameter.needed?.length > 0,
      put: (value) => good.with(index, value),
    },
    ...Object.entries(parameter.entries ?? {}).map(([name, value]) => ({
      name,
      parameter: optional(value),
      skipsAbsence: parameter.needed.includes(name),
      put: (other) => good.with(index, { ...parameter.value, [name]: other }),
    })),
  ]);
}

/** A line for each call that neither refused its wrong value nor took an absent one for the default. */
export async function faultsOf(run, given, { refusalsOnly = false } = {}) {
  const parameters = given.map((value) => new Parameter(value));
  const faults = [];
  const good = refusalsOnly
    ? {}
    : await outcomeOf(
        run,
        parameters.map(({ value }) => value),
      );
  if (good.message) faults.push(`the good call failed: ${good.message}`);
  for (const { name, parameter, skipsAbsence, put } of placesOf(parameters)) {
    // Without its options, a call could go to a default address.
    if (refusalsOnly && parameter.entries) continue;
    for (const [kind, value] of Object.entries(VALUES)) {
      if (kind === kindOf(parameter.value)) continue;
      // An instance of any class may serve as options or as a record.
      if (kindOf(parameter.value) === "object" && INSTANCES.includes(kind)) continue;
      const isAbsent = value === undefined || value === null;
      if (isAbsent && (skipsAbsence || (refusalsOnly && parameter.isOptional))) continue;
      const outcome = await outcomeOf(run, put(value));
      if (outcome.code === "INVALID_ARGUMENT") continue;
      // A value of a kind that is taken may still name nothing, but is no reason to break.
      const isTaken =
        parameter.kinds.includes(kind) && (!outcome.message || /^(BAD_QUERY|NOT_FOUND)$/.test(outcome.code));
      const isDefault =
        isAbsent &&
        parameter.isOptional &&
        !outcome.message &&
        isDeepStrictEqual(outcome, await outcomeOf(run, put(undefined)));
      if (!isTaken && !isDefault) faults.push(`${name}, given ${kind}: ${outcome.message ?? "accepted"}`);
    }
  }
  return faults;
}
