import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cacheFolder } from "#dist/datasets/download.js";

const FOLDER = process.env.RATELOOM_PEERS ?? join(cacheFolder(), "peers");

export const peerProgram = (name: string): string =>
  join(FOLDER, process.platform === "win32" ? "Scripts" : "bin", name);

const PYTHON = peerProgram("python");

/** The command that runs one of the scripts in this folder. */
export function python(script: string, ...args: string[]): string[] {
  return [PYTHON, fileURLToPath(new URL(`../../peers/${script}.py`, import.meta.url)), ...args];
}

/** Installs each pinned package alone, in a Python environment of the peers' own. One that fails shows as missing. */
export function installPeers(only?: readonly string[]): void {
  if (!existsSync(PYTHON)) spawnSync("python3", ["-m", "venv", FOLDER], { stdio: "inherit" });
  for (const pin of readFileSync(new URL("../../peers/requirements.txt", import.meta.url), "utf8")
    .trim()
    .split("\n")) {
    const mark = join(FOLDER, `${pin}.installed`);
    if (existsSync(mark) || only?.includes(pin.replace(/==.*/, "")) === false) continue;
    console.error(`installing ${pin}`);
    // cmfrec and LIBMF compile here, for this CPU.
    const env = { ...process.env, CFLAGS: "-O3 -march=native", CXXFLAGS: "-O3 -march=native" };
    if (spawnSync(PYTHON, ["-m", "pip", "install", "--quiet", pin], { stdio: ["ignore", 2, 2], env }).status === 0)
      writeFileSync(mark, "");
  }
}
