// The release workflow's checks. `tag v1.2.3` must name the package's version, and `glibc FILE` must need no later glibc than Node does.
import { readFileSync } from "node:fs";

/** Node 20's own floor. */
const GLIBC_MINOR = 28;

const read = (/** @type {string} */ path) => readFileSync(new URL(`../${path}`, import.meta.url), "utf8");

/** @type {Record<string, (given: string) => string | undefined>} Each gives what is wrong, if anything. */
const CHECKS = {
  tag(tag) {
    const versions = {
      "package.json": JSON.parse(read("package.json")).version,
      "native/Cargo.toml": /^version = "(.*)"/m.exec(read("native/Cargo.toml"))?.[1],
    };
    const [file, version] = Object.entries(versions).find(([, own]) => `v${own}` !== tag) ?? [];
    return file && `the tag is ${tag}, and ${file} has the version ${version}`;
  },
  glibc(path) {
    const minors = Array.from(readFileSync(path, "latin1").matchAll(/GLIBC_2\.(\d+)/g), ([, minor]) => Number(minor));
    if (minors.length === 0) return `${path} is not linked against glibc`;
    const needed = Math.max(...minors);
    return needed > GLIBC_MINOR ? `${path} needs glibc 2.${needed}, and the floor is 2.${GLIBC_MINOR}` : undefined;
  },
};

const [name = "", given = ""] = process.argv.slice(2);
const problem = Object.hasOwn(CHECKS, name) ? CHECKS[name](given) : "the checks are: tag TAG, glibc FILE";
if (problem) {
  console.error(`rateloom: ${problem}`);
  process.exit(1);
}
