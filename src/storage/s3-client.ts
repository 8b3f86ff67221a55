// The AWS SDK finds credentials, the region and the endpoint as every AWS tool does. Its requests go through the addon,
// so that they meet the same proxies, certificates and limits on waiting as the reads do.
import { Readable } from "node:stream";
import { RateloomError, isError, messageOf } from "../errors.js";
import { addon } from "../runtime/addon.js";
import { S3Client } from "./aws.js";
import type { S3ClientConfig } from "./aws.js";
import { transfer } from "./transfer.js";

const DEFAULT_REGION = "us-east-1";

interface SdkRequest {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  query?: Record<string, string | null>;
  headers: Record<string, string>;
  body?: Uint8Array | string;
}

const escaped = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

async function handle(given: SdkRequest, options: { abortSignal?: AbortSignal } = {}): Promise<object> {
  const { method, protocol, hostname, port, path, query = {}, headers, body = "" } = given;
  const name = `${protocol}//${hostname}${port ? `:${port}` : ""}`;
  const search = Object.entries(query).map(([key, value]) => `${escaped(key)}=${escaped(value ?? "")}`);
  const request = {
    method,
    url: `${name}${path}${search.length > 0 ? "?" : ""}${search.join("&")}`,
    headers: Object.entries(headers),
    body: typeof body === "string" ? Buffer.from(body) : body,
  };
  const reply = await transfer(() => addon().exchangeHttp({ request, name }), options.abortSignal);
  const stream = Readable.from([Buffer.from(reply.body)]);
  return { response: { statusCode: reply.status, headers: Object.fromEntries(reply.headers), body: stream } };
}

export interface Connection {
  client: S3Client;
  /** No credentials were found, so only a public bucket will answer. */
  isAnonymous: boolean;
}

async function connect(knownRegion: string | undefined): Promise<Connection> {
  // The SDK would warn every user of Node 20 that its later releases need more, and ours is bundled.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const configuredRegion = (): Promise<string> =>
    new S3Client({}).config.region().catch(() => process.env.AWS_DEFAULT_REGION || DEFAULT_REGION);
  const settings: S3ClientConfig = {
    region: knownRegion ?? (await configuredRegion()),
    requestHandler: { handle, updateHttpClientConfig: () => undefined, httpHandlerConfigs: () => ({}) },
    // Many compatible servers know neither the newer checksums nor this header.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
  };
  const { config } = new S3Client(settings);
  // Compatible servers seldom have a host name for each bucket.
  settings.forcePathStyle = Boolean(await config.serviceConfiguredEndpoint?.());
  const client = new S3Client(settings);
  try {
    await client.config.credentials();
    return { client, isAnonymous: false };
  } catch (error) {
    if (!/from any providers/.test(messageOf(error))) throw credentialsError(error);
    const unsigned = { sign: <T>(request: T) => Promise.resolve(request) };
    const credentials = { accessKeyId: "none", secretAccessKey: "none" };
    return { client: new S3Client({ ...settings, credentials, signer: unsigned }), isAnonymous: true };
  }
}

/** A provider's own message may quote a secret. */
function credentialsError(error: unknown): RateloomError {
  const cure = /\bSSO\b/.test(messageOf(error))
    ? 'Run "aws sso login".'
    : "Check AWS_PROFILE, and its entries in ~/.aws.";
  return new RateloomError("DENIED", `the credentials for S3 could not be loaded. ${cure}`);
}

/** By bucket, and by the settings that they were made under. Finding credentials can take a second. */
const connections = new Map<string, Promise<Connection>>();

function connectionKey(bucket: string): string {
  return JSON.stringify([bucket, ...Object.entries(process.env).filter(([name]) => name.startsWith("AWS_"))]);
}

interface ServiceError extends Error {
  $response?: { statusCode?: number; headers?: Record<string, string> };
}

/** The server's own message is left out, since some repeat the key's id. */
function s3Error(error: unknown, url: string, connection: Connection | undefined): RateloomError {
  const details = { file: url.replace(/\/$/, "") };
  if (error instanceof RateloomError)
    return error.code === "ABORTED" ? error : new RateloomError(error.code, error.message, details);
  const { name, $response }: ServiceError = isError(error) ? error : new Error(String(error));
  const status = $response?.statusCode;
  if (name === "NoSuchBucket")
    return new RateloomError("NOT_FOUND", `there is no bucket named ${placeOf(url).Bucket}. Check its name.`, details);
  if (status === 404) return new RateloomError("NOT_FOUND", "there is no such object. Check its name.", details);
  const reason = /^(Unknown|Error$|\d)/.test(name) ? `status ${status}` : name;
  if (status === 401 || status === 403 || /Token|Authorization/.test(name)) {
    const cure = connection?.isAnonymous
      ? "No credentials were found: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
      : "Check the credentials, and what they allow.";
    return new RateloomError("DENIED", `the server refused access (${reason}). ${cure}`, details);
  }
  const problem = status === undefined ? messageOf(error) : `the server answered with ${reason}`;
  return new RateloomError("EXTERNAL", `${problem}. Check the address, AWS_ENDPOINT_URL and AWS_REGION.`, details);
}

export interface S3Place {
  Bucket: string;
  Key: string;
}

function placeOf(url: string): S3Place {
  const [, Bucket = "", Key = ""] = /^\w+:\/\/([^/]*)\/?(.*)$/s.exec(url) ?? [];
  if (/^[\w.-]+$/.test(Bucket)) return { Bucket, Key };
  const cure =
    "Write s3://BUCKET/KEY. Credentials go in AWS_ACCESS_KEY_ID, and a server's address in AWS_ENDPOINT_URL.";
  throw new RateloomError("INVALID_ARGUMENT", `this names no bucket. ${cure}`);
}

/** Runs a request about a URL. If the bucket lies in another region than was assumed, it is asked there. */
export async function onS3<T>(url: string, ask: (connection: Connection, place: S3Place) => Promise<T>): Promise<T> {
  const place = placeOf(url);
  const key = connectionKey(place.Bucket);
  let connection: Connection | undefined;
  const askWith = async (connecting: Promise<Connection>): Promise<T> => {
    connections.set(key, connecting);
    connection = await connecting;
    return ask(connection, place);
  };
  try {
    return await askWith(connections.get(key) ?? connect(undefined)).catch(async (error: ServiceError) => {
      const region = error.$response?.headers?.["x-amz-bucket-region"];
      if (!region || region === (await connection?.client.config.region())) throw error;
      return askWith(connect(region));
    });
  } catch (error) {
    // Credentials may have been put in place by the next try.
    if (!connection || connection.isAnonymous) connections.delete(key);
    throw s3Error(error, url, connection);
  }
}
