// The servers that some comparisons need. The workloads' processes find them in their environment.
import { createReadStream } from "node:fs";
import { join } from "node:path";
import { writeAtomically } from "#dist/files/output/output.js";
import { scratchFolder } from "../workloads/recommender.js";
import { S3_COPY } from "../workloads/storage.js";

type StartNeo4j = (options: { home: string; port: number }) => Promise<{ uri: string; stop: () => Promise<void> }>;
type StartS3 = (options: { folder: string; port: number }) => Promise<{ env: object; stop: () => Promise<void> }>;
type StartSpark = (options: { folder: string; port: number }) => Promise<SparkCluster & { stop: () => Promise<void> }>;

export interface SparkCluster {
  master: string;
  env: Record<string, string>;
  workerMemory: string;
}

const script = (name: string): string => new URL(`../../../scripts/${name}.js`, import.meta.url).href;

async function freePort(): Promise<number> {
  return ((await import(script("servers"))) as { freePort: () => Promise<number> }).freePort();
}

/** Starts a server that holds a copy of the file. */
export async function withS3<T>(path: string, work: () => Promise<T>): Promise<T> {
  const { startS3 } = (await import(script("s3"))) as { startS3: StartS3 };
  const { folder, close } = scratchFolder();
  const server = await startS3({ folder, port: await freePort() });
  Object.assign(process.env, server.env, { RATELOOM_BENCH_S3: "yes" });
  try {
    await writeAtomically(S3_COPY, async (write) => {
      for await (const bytes of createReadStream(path, { highWaterMark: 8 << 20 })) await write(bytes as Buffer);
    });
    return await work();
  } finally {
    await server.stop();
    await close();
  }
}

/** Starts an empty server. */
export async function withNeo4j<T>(work: () => Promise<T>): Promise<T> {
  const { startNeo4j } = (await import(script("neo4j"))) as { startNeo4j: StartNeo4j };
  const { folder, close } = scratchFolder();
  const server = await startNeo4j({ home: join(folder, "home"), port: await freePort() });
  process.env.RATELOOM_BENCH_NEO4J = server.uri;
  try {
    return await work();
  } finally {
    await server.stop();
    await close();
  }
}

/** Starts a master and two workers. */
export async function withSpark(work: (cluster: SparkCluster) => void): Promise<void> {
  const { startSpark } = (await import(script("spark"))) as { startSpark: StartSpark };
  const { folder, close } = scratchFolder();
  const cluster = await startSpark({ folder, port: await freePort() });
  try {
    work(cluster);
  } finally {
    await cluster.stop();
    await close();
  }
}
