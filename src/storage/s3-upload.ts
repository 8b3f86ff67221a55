// Writes one object. S3 shows it only once the upload is completed, so an earlier one stays whole until then.
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  UploadPartCommand,
} from "./aws.js";
import { onS3 } from "./s3-client.js";
import { tidyUp } from "./transfer.js";

const FIRST_PART_BYTES = 8 << 20;
/** An object has at most 10,000 parts, so their size doubles after each so many. */
const PARTS_OF_ONE_SIZE = 1000;
const PARTS_AT_ONCE = 4;

export class Upload {
  private readonly parts: Promise<{ PartNumber: number; ETag?: string }>[] = [];
  private readonly givingUp = new AbortController();
  private readonly options: { abortSignal: AbortSignal };
  private buffer = Buffer.allocUnsafe(FIRST_PART_BYTES);
  private filled = 0;
  private id: string | undefined;

  constructor(
    private readonly url: string,
    signal: AbortSignal | undefined,
  ) {
    this.options = { abortSignal: AbortSignal.any([this.givingUp.signal, ...(signal ? [signal] : [])]) };
  }

  async start(): Promise<void> {
    const { UploadId } = await onS3(this.url, ({ client }, place) =>
      client.send(new CreateMultipartUploadCommand(place), this.options),
    );
    this.id = UploadId;
  }

  private async sendPart(): Promise<void> {
    if (this.id === undefined) await this.start();
    await this.parts.at(-PARTS_AT_ONCE);
    const part = { UploadId: this.id, PartNumber: this.parts.length + 1, Body: this.buffer.subarray(0, this.filled) };
    const sending = onS3(this.url, ({ client }, place) =>
      client.send(new UploadPartCommand({ ...place, ...part }), this.options),
    ).then(({ ETag }) => ({ PartNumber: part.PartNumber, ETag }));
    // Its failure is met when it is awaited.
    sending.catch(() => undefined);
    this.parts.push(sending);
    this.buffer = Buffer.allocUnsafe(FIRST_PART_BYTES * 2 ** Math.floor(this.parts.length / PARTS_OF_ONE_SIZE));
    this.filled = 0;
  }

  async write(bytes: Uint8Array): Promise<void> {
    for (let taken = 0; taken < bytes.length;) {
      if (this.filled === this.buffer.length) await this.sendPart();
      const piece = bytes.subarray(taken, taken + this.buffer.length - this.filled);
      this.buffer.set(piece, this.filled);
      this.filled += piece.length;
      taken += piece.length;
    }
  }

  async finish(): Promise<void> {
    if (this.id === undefined) {
      const Body = this.buffer.subarray(0, this.filled);
      await onS3(this.url, ({ client }, place) => client.send(new PutObjectCommand({ ...place, Body }), this.options));
      return;
    }
    await this.sendPart();
    const whole = { UploadId: this.id, MultipartUpload: { Parts: await Promise.all(this.parts) } };
    await onS3(this.url, ({ client }, place) =>
      client.send(new CompleteMultipartUploadCommand({ ...place, ...whole }), this.options),
    );
  }

  /** The parts that were sent would otherwise be kept, and charged for. */
  async giveUp(): Promise<void> {
    this.givingUp.abort();
    const UploadId = this.id;
    if (UploadId === undefined) return;
    await tidyUp((abortSignal) =>
      onS3(this.url, ({ client }, place) =>
        client.send(new AbortMultipartUploadCommand({ ...place, UploadId }), { abortSignal }),
      ),
    );
  }
}
