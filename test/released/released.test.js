// Programs and command lines written against release 29c0e93, with the answers that it gave. Nothing here is ever
// regenerated or edited: when this test fails, the product has broken a promise. A later release adds its own folder.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import { ROOT, linesOf, scratch } from "../support/helpers.js";
import { digestOf, runCommand, runProgram } from "./run.js";

const here = (name) => join(ROOT, "test/released", name);
const answers = JSON.parse(readFileSync(here("answers.json"), "utf8"));
const folder = scratch()("");

/** Vector paths round differently, so a fraction may move a little. Objects may gain keys. */
function like(answer) {
  if (typeof answer === "number" && !Number.isInteger(answer))
    return expect.toSatisfy(
      (value) => Math.abs(value - answer) <= 5e-4 * Math.max(1, Math.abs(answer)),
      `near ${answer}`,
    );
  if (Array.isArray(answer)) return answer.map(like);
  if (typeof answer !== "object" || answer === null) return answer;
  return expect.objectContaining(Object.fromEntries(Object.entries(answer).map(([name, part]) => [name, like(part)])));
}

/** JSON as its value, and other text as its fractions and what lies between them. */
function parsed(stdout) {
  if (/^[[{]\n/.test(stdout)) return JSON.parse(stdout);
  return stdout.split(/(\d+\.\d{4,})/).map((part, index) => (index % 2 === 1 ? Number(part) : part));
}

it("the recorded answers are untouched", () =>
  expect(digestOf(here("answers.json"))).toBe("5926498c2a36a9b1ab62cab03886fdb98c962281c9b0cb71afc7b1eafa1805b0"));

// Later lines and the programs read what earlier lines wrote.
it.each(linesOf(here("commands.txt")))("rateloom %s", (line) => {
  const { status, stdout } = runCommand(ROOT, line, folder);
  expect([status, parsed(stdout)]).toEqual([
    answers.commands[line].status,
    like(parsed(answers.commands[line].stdout)),
  ]);
});

it.each(Object.entries(answers.files))("%s has the same bytes", (name, digest) =>
  expect(digestOf(join(folder, name))).toBe(digest),
);

it.each(Object.entries(answers.programs))("%s gives the same answers", (name, answer) =>
  expect(runProgram(ROOT, name, folder)).toEqual(like(answer)),
);

it("a TypeScript program still compiles", () => {
  const options = { module: ts.ModuleKind.NodeNext, strict: true, noEmit: true, skipLibCheck: true, types: ["node"] };
  const faults = ts.getPreEmitDiagnostics(ts.createProgram([here("programs/types.ts")], options));
  expect(faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))).toEqual([]);
});
