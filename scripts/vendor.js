// Bundles the small parts that we use of three large libraries, so that users need not install those.
// Each library is imported by one module of dist/. esbuild replaces that module with a bundle, and the licences of all
// bundled packages are written beside it.
import { existsSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";

/** Bundled CommonJS code needs `require` to load Node's built-in modules. */
const REQUIRE = 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);';

const MODULES = [
  { path: "dist/charts/echarts.js", library: "Apache ECharts", options: {} },
  {
    path: "dist/files/remote/aws.js",
    library: "the AWS SDK for JavaScript",
    options: { platform: "node", mainFields: ["module", "main"] },
  },
  { path: "dist/graph/driver.js", library: "Neo4j's driver", options: { platform: "node" }, prelude: REQUIRE },
];

/** @param {string} folder @returns {string[]} */
function listLicenceFiles(folder) {
  const nested = join(folder, "licenses");
  return [
    ...readdirSync(folder)
      .filter((name) => /^(LICENSE|NOTICE)/.test(name))
      .map((name) => join(folder, name)),
    ...(existsSync(nested) ? readdirSync(nested).map((name) => join(nested, name)) : []),
  ];
}

/**
 * Some of the AWS SDK's packages ship no licence file. Their entry refers to the Apache text that the others ship.
 * @param {string} folder @returns {string}
 */
function referToApacheLicence(folder) {
  const { license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  if (license !== "Apache-2.0") throw new Error(`${folder} is bundled, and has no licence`);
  return `===== ${folder.replace(/.*node_modules./, "")} =====\n\nUnder the Apache License 2.0, whose text is in this file.\n`;
}

for (const { path, library, options, prelude = "" } of MODULES) {
  const licences = path.replace(/js$/, "LICENSES.txt");
  const { metafile } = await build({
    entryPoints: [path],
    outfile: path,
    allowOverwrite: true,
    bundle: true,
    minify: true,
    format: "esm",
    target: "node20",
    define: {
      "process.env.NODE_ENV": '"production"',
      // The SDK warns that its future releases will drop Node 20, which does not concern a bundled copy.
      "process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED": '"true"',
    },
    legalComments: "none",
    banner: {
      js: `/*! Parts of ${library}, and of what it uses. Their licences are in ${licences.replace(/.*\//, "")}. */${prelude}`,
    },
    metafile: true,
    ...options,
  });
  const inputs = Object.keys(metafile.inputs);
  const packages = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const texts = [...packages].sort().flatMap((folder) => {
    const paths = listLicenceFiles(folder);
    if (paths.length === 0) return referToApacheLicence(folder);
    return paths.map((file) => `===== ${file.replace(/.*node_modules./, "")} =====\n\n${readFileSync(file, "utf8")}`);
  });
  writeFileSync(licences, texts.join("\n"));
}
