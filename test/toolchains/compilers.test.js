// Half a change must not compile.
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, join, relative } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";
import { ROOT, scratch } from "../support/helpers.js";

const file = scratch();

function edited(path, from, to) {
  const text = readFileSync(path, "utf8");
  expect(text).toContain(from);
  return text.replaceAll(from, to);
}

/** The files of src/ that have type errors, when one of them has another text. */
function filesWithErrors(changed, text) {
  const { config } = ts.readConfigFile(join(ROOT, "tsconfig.json"), ts.sys.readFile);
  const { options, fileNames } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT);
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === join(ROOT, changed) ? text : ts.sys.readFile(path));
  const errors = ts.createProgram(fileNames, options, host).getSemanticDiagnostics();
  return [...new Set(errors.map((error) => relative(ROOT, error.file.fileName)))].sort();
}

/** Builds a copy of the addon with one edit, and gives its types. */
function declarationsAfter(source, from, to) {
  const isSource = (path) => !/^(target|fuzz|.*\.node)$/.test(basename(path));
  cpSync(join(ROOT, "native"), file("native"), { recursive: true, filter: isSource });
  writeFileSync(file(`native/${source}`), edited(file(`native/${source}`), from, to));
  execFileSync("cargo", ["build", "--quiet", "--package", "rateloom-binding"], {
    cwd: file("native"),
    stdio: "pipe",
    env: { ...process.env, CARGO_PROFILE_DEV_DEBUG: "false" },
  });
  const library = readdirSync(file("native/target/debug")).find((name) =>
    /rateloom_binding\.(so|dylib|dll)$/.test(name),
  );
  cpSync(file(`native/target/debug/${library}`), file("changed.node"));
  return createRequire(import.meta.url)(file("changed.node")).declarations({});
}

it("a changed signature in Rust fails at its callers in TypeScript", { timeout: 600_000 }, () => {
  const types = declarationsAfter("binding/src/memory.rs", "alignment: usize,", "alignment: usize, is_zeroed: bool,");
  expect(filesWithErrors("src/runtime/addon-types.ts", types)).toEqual([
    "src/runtime/memory.ts",
    "src/runtime/regions.ts",
  ]);
});

it("a misspelled flag fails in its command", () => {
  const command = "src/cli/commands/train.ts";
  const text = edited(join(ROOT, command), 'args.number("patience")', 'args.number("patiense")');
  expect(filesWithErrors(command, text)).toEqual([command]);
});
