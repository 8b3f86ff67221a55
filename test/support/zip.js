import { deflateRawSync, gzipSync } from "node:zlib";

const fields = (...pairs) =>
  Buffer.concat(pairs.map(([value, size]) => Buffer.from(Uint32Array.of(value).buffer, 0, size)));

/** A zip archive of the named contents. */
export function zipOf(files) {
  const entries = [];
  const directory = [];
  for (const [name, content] of Object.entries(files)) {
    const packed = deflateRawSync(content);
    // gzip's trailer is the CRC-32 and the length.
    const trailer = gzipSync(content).subarray(-8);
    const common = fields(
      [20, 2],
      [0, 2],
      [8, 2],
      [0x21 << 16, 4],
      [trailer.readUInt32LE(0), 4],
      [packed.length, 4],
      [trailer.readUInt32LE(4), 4],
      [name.length, 2],
      [0, 2],
    );
    directory.push(
      fields([0x02014b50, 4], [20, 2]),
      common,
      Buffer.alloc(10),
      fields([Buffer.concat(entries).length, 4]),
      Buffer.from(name),
    );
    entries.push(fields([0x04034b50, 4]), common, Buffer.from(name), packed);
  }
  const body = Buffer.concat(entries);
  const index = Buffer.concat(directory);
  const count = Object.keys(files).length;
  return Buffer.concat([
    body,
    index,
    fields([0x06054b50, 4], [0, 4], [count, 2], [count, 2], [index.length, 4], [body.length, 4], [0, 2]),
  ]);
}
