// Puts the code that dist/report/echarts.js imports in its place, and the licences of that code beside it.
import { existsSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

const MODULE = "dist/report/echarts.js";

const { metafile } = await build({
  entryPoints: [MODULE],
  outfile: MODULE,
  allowOverwrite: true,
  bundle: true,
  minify: true,
  format: "esm",
  target: "node20",
  define: { "process.env.NODE_ENV": '"production"' },
  legalComments: "none",
  banner: { js: "/*! Parts of Apache ECharts, and of what it uses. Their licences are in echarts.LICENSES.txt. */" },
  metafile: true,
});

/** @param {string} folder @returns {string[]} */
function licencesIn(folder) {
  const nested = join(folder, "licenses");
  return [
    ...readdirSync(folder)
      .filter((name) => /^(LICENSE|NOTICE)/.test(name))
      .map((name) => join(folder, name)),
    ...(existsSync(nested) ? readdirSync(nested).map((name) => join(nested, name)) : []),
  ];
}

const packages = new Set(Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/[^/]+/.exec(path) ?? []));
const texts = [...packages].sort().flatMap((folder) => {
  const paths = licencesIn(folder);
  if (paths.length === 0) throw new Error(`${folder} is bundled, and has no licence`);
  return paths.map((path) => `===== ${path.replace(/.*node_modules./, "")} =====\n\n${readFileSync(path, "utf8")}`);
});
writeFileSync(MODULE.replace(/js$/, "LICENSES.txt"), texts.join("\n"));
