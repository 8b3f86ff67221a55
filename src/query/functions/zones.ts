// Named time zones, such as Europe/Paris. Their rules come from the ICU data in Node.
import { at, memoise } from "../../base/collections.js";

const DAY_MILLIS = 86_400_000;

/**
 * Returns a function from an instant to the zone's offset from UTC, both in milliseconds. Undefined if there is no such
 * zone.
 */
const findRules = memoise((timeZone: string): ((millis: number) => number) | undefined => {
  try {
    const format = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
    return (millis) => {
      const [, sign, ...parts] = /GMT(?:(.)(\d+):(\d+)(?::(\d+))?)?/.exec(format.format(millis)) ?? [];
      const seconds = [3600, 60, 1].reduce((total, unit, index) => total + unit * Number(parts[index] ?? 0), 0);
      return (sign === "+" ? 1000 : -1000) * seconds;
    };
  } catch {
    return undefined;
  }
});

/** A zone's offset from UTC at an instant, or at a time on its own clocks. All are in milliseconds. */
export type Zone = Record<"atInstant" | "atLocal", (millis: number) => number>;

/**
 * Finds a zone by its name, or by an offset such as +05:30. As in Java, a time that is skipped or repeated when the clocks
 * change takes the offset from before the change.
 */
export function findZone(name: string): Zone | undefined {
  const [isFixed, sign, hours, minutes = 0] =
    /^(?:UTC|GMT|UT)?([-+])(0?\d|1[0-8])(?::?([0-5]\d))?$|^Z$/.exec(name) ?? [];
  const offset = (sign === "-" ? -60_000 : 60_000) * (60 * Number(hours ?? 0) + Number(minutes));
  // Java's zone names are case-sensitive and start with a capital, while Intl accepts any case.
  const atInstant = isFixed ? () => offset : /^[A-Z][\w/+-]{1,40}$/.test(name) ? findRules(name) : undefined;
  if (!atInstant) return undefined;
  const atLocal = (local: number): number => {
    const offsets = [atInstant(local - DAY_MILLIS), atInstant(local + DAY_MILLIS)];
    return offsets.find((candidate) => atInstant(local - candidate) === candidate) ?? at(offsets, 0);
  };
  return { atInstant, atLocal };
}

/** Converts a zone's wall-clock time to UTC, both in microseconds. Returns null if there is no such zone. */
export function localToUtc(micros: bigint, name: string): bigint | null {
  const zone = findZone(name);
  return zone ? micros - 1000n * BigInt(zone.atLocal(Number(micros / 1000n))) : null;
}
