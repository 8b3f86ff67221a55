import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";

/** A folder of src/ may import only from those after it. */
const LAYERS =
  "cli recipes api report graph spark titles datasets kernels recommender query charts formats files runtime columns base".split(
    " ",
  );

/** The same order within a folder, where "." is its loose files. Types may be imported in any direction there. */
const SUBFOLDERS = {
  spark: ". training kernels sql driver",
  recommender: ". storage methods evaluation serving factors features container data state",
  query: "memory frame sql exec optimise typing functions plan",
  formats: ". tables registry json parquet arrow typed text roles reading",
  files: "output . remote",
};

const UPWARD = "Imports point down the order of folders in eslint.config.js.";

/** The rules for one layer: first for all its files, then the stricter ones of each subfolder. */
function importRules(layer, index) {
  const higherLayers = LAYERS.slice(0, index).map((name) => `${name}/`);
  if (index > 1) higherLayers.push("index\\.js");
  const acrossLayers = index > 0 ? [{ regex: `^(\\.\\./)+(${higherLayers.join("|")})`, message: UPWARD }] : [];
  const rule = (files, patterns) => ({
    files: [files],
    rules: { "@typescript-eslint/no-restricted-imports": ["error", { patterns }] },
  });
  const order = SUBFOLDERS[layer]?.split(" ") ?? [];
  const withinLayer = order.slice(1).flatMap((folder, at) => {
    const higher = order.slice(0, at + 1).map((name) => (name === "." ? "[\\w-]+\\.js" : `${name}/`));
    const ways =
      folder === "." ? { "*.ts": "\\./" } : { [`${folder}/*.ts`]: "\\.\\./", [`${folder}/*/*.ts`]: "\\.\\./\\.\\./" };
    return Object.entries(ways).map(([files, up]) =>
      rule(`src/${layer}/${files}`, [
        ...acrossLayers,
        { regex: `^${up}(${higher.join("|")})`, message: UPWARD, allowTypeImports: true },
      ]),
    );
  });
  return [rule(`src/${layer}/**`, acrossLayers), ...withinLayer];
}

export default defineConfig(
  globalIgnores([
    "dist",
    "bench/dist",
    "native",
    ".cache",
    "npm",
    "test/fixtures",
    "test/released/**/programs/*.ts",
    "src/runtime/addon-types.ts",
  ]),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-non-null-assertion": "error",
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreUsingDeclarations: true }],
      // Reading files means matching their bytes.
      "no-control-regex": "off",
      "no-restricted-syntax": [
        "error",
        {
          selector: "VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']",
          message: "Declare each name by itself.",
        },
        {
          selector: "BinaryExpression[left.property.name='method'][right.value=/^[a-z]+$/]",
          message: "Go by what a method declares, not by its name.",
        },
        {
          selector: "BinaryExpression[operator='instanceof'][right.name=/^(Date|\\w+\\dArray)$/]",
          message: "Under Jest, what workers and Node give is of another realm. Use `types` from node:util.",
        },
      ],
      "max-lines": ["error", 350],
    },
  },
  LAYERS.flatMap(importRules),
);
