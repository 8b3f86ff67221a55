import { defineConfig } from "vitest/config";

/** These try very many cases, wait for retries or compile code, and would take `npm test` past five minutes. */
const SLOW = [
  "test/released/*.test.js",
  "test/formats/{roles,round-trip,s3,web}.test.js",
  "test/{query,recommender}/budget.test.js",
  "test/runtime/memory.test.js",
  "test/package/{api,install,wrong-types}.test.js",
];

export default defineConfig({
  test: {
    projects: [
      {
        extends: true,
        test: { name: "quick", include: ["test/**/*.test.js"], exclude: ["test/{servers,toolchains}/**", ...SLOW] },
      },
      { extends: true, test: { name: "slow", include: SLOW } },
      // These fetch and start Spark and Neo4j.
      { extends: true, test: { name: "servers", include: ["test/servers/*.test.js"] } },
      // These fetch other releases of Node, and compile a changed addon.
      { extends: true, test: { name: "toolchains", include: ["test/toolchains/*.test.js"] } },
    ],
    setupFiles: ["test/support/setup.js"],
    testTimeout: 180_000,
    hookTimeout: 600_000,
    maxWorkers: 2,
    // Workers load the built files, so tests must get the same ones, as Node loads them.
    server: { deps: { external: [/\/dist\//] } },
  },
});
