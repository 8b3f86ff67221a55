// Joins the modules that every command needs into a few chunks, which saves a quarter of a small job's time. Node takes
// about a millisecond to load a module, and a command needs a hundred.
// Each module keeps its path in dist/, as a file that re-exports from its chunk. Workers and tests therefore share one
// copy of it.
import { readdirSync } from "node:fs";
import { posix, relative, resolve, sep } from "node:path";
import { rollup } from "rollup";

/** Each chunk gets these modules and all that they import, except what an earlier chunk has. */
const JOINED = {
  "joined-runtime": ["runtime/worker.js", "runtime/session.js", "columns/values.js", "columns/table.js"],
  "joined-engine": ["api/create-engine.js"],
  "joined-sql": ["query/functions/index.js", "query/sql/fragments.js", "query/sql/queries.js"],
  "joined-cli": ["cli/command.js", "cli/context.js", "cli/input.js", "cli/output.js", "cli/signals.js"],
};

/** `vendor.js` replaces these modules. Rollup must not bypass them and import the libraries, which users don't install. */
const VENDORED = ["charts/echarts.js", "files/remote/aws.js", "graph/driver.js"].map((path) => resolve("dist", path));

const toDistPath = (id) => relative("dist", id).replaceAll(sep, "/");

/** Modules find files relative to `import.meta.url`, so this plugin keeps each module's URL when its code moves to a chunk. */
const keepModuleUrls = {
  name: "keep-module-urls",
  resolveImportMeta(property, { chunkId, moduleId }) {
    const path = posix.relative(posix.dirname(chunkId), toDistPath(moduleId));
    return property === "url" && chunkId !== toDistPath(moduleId) ? `new URL("./${path}", import.meta.url).href` : null;
  },
};

const modules = readdirSync("dist", { recursive: true }).filter(
  (name) => name.endsWith(".js") && !VENDORED.includes(resolve("dist", name)),
);
const build = await rollup({
  input: Object.fromEntries(modules.map((name) => [name.slice(0, -3).replaceAll(sep, "/"), resolve("dist", name)])),
  external: (id) => VENDORED.includes(id) || (!id.startsWith(".") && !id.startsWith(resolve("dist"))),
  makeAbsoluteExternalsRelative: true,
  treeshake: false,
  preserveEntrySignatures: "strict",
  plugins: [keepModuleUrls],
  onwarn(warning) {
    // Two warnings are expected: a file with only types is empty, and TypeScript's helpers for `using` read `this`.
    if (!["EMPTY_BUNDLE", "THIS_IS_UNDEFINED"].includes(warning.code)) throw new Error(warning.message);
  },
});
await build.write({
  dir: "dist",
  chunkFileNames: "[name].js",
  minifyInternalExports: false,
  hoistTransitiveImports: false,
  manualChunks: Object.fromEntries(
    Object.entries(JOINED).map(([name, roots]) => [name, roots.map((root) => resolve("dist", root))]),
  ),
});
