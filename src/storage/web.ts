// Files on a web server. A folder is the page of links that servers make for one.
import { RateloomError } from "../errors.js";
import { addon } from "../runtime/addon.js";
import type { Probe } from "../runtime/addon-types.js";
import { withoutSecrets } from "../wording.js";
import type { Store, StoreEntry } from "./store.js";
import { mapTogether, transfer } from "./transfer.js";

/** Undefined if the server has nothing there. */
export function probe(url: string, signal: AbortSignal | undefined): Promise<Probe | undefined> {
  return transfer(() => addon().probeUrl({ url, name: withoutSecrets(url) }), signal).catch((error: unknown) => {
    if (error instanceof RateloomError && error.code === "NOT_FOUND") return undefined;
    throw error;
  });
}

/** Writes all that the URL holds to a local file. */
export function downloadTo(out: string, url: string, signal: AbortSignal | undefined): Promise<void> {
  return transfer(() => addon().downloadUrl({ url, name: withoutSecrets(url), out }), signal);
}

/** A short text, such as a page or a checksum. Undefined if the server has none. */
export async function fetchText(url: string, signal: AbortSignal | undefined): Promise<string | undefined> {
  const name = withoutSecrets(url);
  return (await probe(url, signal)) && transfer(() => addon().fetchText({ url, name }), signal);
}

/** The links that lead one level down from the folder. */
function linksIn(page: string, folder: string): string[] {
  const base = new URL(folder).href;
  const names = Array.from(page.matchAll(/<a\s[^>]*?href="([^"?#]+)"/gi), ([, link = ""]) => {
    const href = link.replaceAll("&amp;", "&");
    const url = URL.canParse(href, base) ? new URL(href, base).href : "";
    return url.startsWith(base) ? url.slice(base.length) : "";
  });
  return [...new Set(names)].filter((name) => /^[^/]+\/?$/.test(name)).map((name) => folder + name);
}

export class WebStore implements Store {
  constructor(private readonly signal: AbortSignal | undefined) {}

  async file(url: string): Promise<StoreEntry | undefined> {
    const found = await probe(url, this.signal);
    if (!found || (found.isPage && new URL(found.url).pathname.endsWith("/"))) return undefined;
    return { url, size: found.size ?? 0, version: found.version, lacksRanges: !found.hasRanges };
  }

  async list(folder: string): Promise<StoreEntry[]> {
    const links = linksIn((await fetchText(folder, this.signal)) ?? "", folder);
    const entries = await mapTogether(links, async (url) => {
      const entry = url.endsWith("/") ? { url, size: 0 } : await this.file(url);
      if (entry) return entry;
      throw new RateloomError("NOT_FOUND", "its folder lists it, but the server does not have it", { file: url });
    });
    return entries;
  }
}
