import { RateloomError } from "./errors.js";

export function invalid(message: string): RateloomError {
  return new RateloomError("INVALID_ARGUMENT", message);
}

export function formatCount(count: number): string {
  // toLocaleString would load the locale data, which costs more than a small job.
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function checkInteger(name: string, value: number, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${formatCount(max)}`;
  throw invalid(`${name} must be a whole number ${range}, not ${String(value)}`);
}

export function checkNumber(name: string, value: number, min: number, max = Infinity): number {
  if (Number.isFinite(value) && value >= min && value <= max) return value;
  const range = max === Infinity ? `of ${min} or more` : `from ${min} to ${max}`;
  throw invalid(`${name} must be a number ${range}, not ${String(value)}`);
}

/** A share strictly between 0 and 1. */
export function checkShare(name: string, value: number): number {
  if (value > 0 && value < 1) return value;
  throw invalid(`${name} must lie between 0 and 1, such as 0.2, not ${String(value)}`);
}

export function checkSeed(seed: number | undefined): number {
  return checkInteger("seed", seed ?? 0, 0);
}

export function checkChoice<T extends string>(name: string, value: string, choices: readonly T[]): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice !== undefined) return choice;
  throw invalid(`${name} must be one of ${choices.join(", ")}, not "${value}".${suggestion(value, choices)}`);
}

/** Edits between two words, with a swap of neighbours counting as one. */
function editDistance(a: string, b: string): number {
  let older: number[] = [];
  let previous: number[] = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? older[j - 2] : undefined;
      const changed = (previous[j - 1] ?? 0) + Number(a[i - 1] !== b[j - 1]);
      row.push(Math.min(changed, 1 + Math.min(previous[j] ?? 0, row[j - 1] ?? 0, swapped ?? Infinity)));
    }
    older = previous;
    previous = row;
  }
  return previous[b.length] ?? 0;
}

/** ` Did you mean "…"?` for the nearest known word, or nothing if none is near. */
export function suggestion(word: string, known: Iterable<string>): string {
  const typed = String(word).toLowerCase().slice(0, 100);
  let best = { name: "", distance: Math.max(2, typed.length / 3) + 0.1 };
  for (const name of known) {
    const lower = name.toLowerCase().slice(0, 100);
    const contains = Math.min(typed.length, lower.length) > 2 && (lower.includes(typed) || typed.includes(lower));
    const distance = Math.min(editDistance(typed, lower), contains ? 2 : Infinity);
    if (distance < best.distance) best = { name, distance };
  }
  return best.name ? ` Did you mean "${best.name}"?` : "";
}
