// The relay's half of an upload. The edge keeps the progress, so it survives a crash here and needs no room on the disk.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { pipeline, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { LINK_PATH } from '../../shared/link.ts';
import {
  DIGEST_HEADER,
  type Indexing,
  PART_BYTES,
  type Progress,
  progressSchema,
} from '../../shared/recording/reports.ts';
import { sizeOfObject } from '../../shared/recording/sample-index.ts';
import type { Disk } from './disk.ts';
import type { LocalSegment } from './local-segment.ts';

const SILENCE_TIMEOUT_MS = 30_000;
/** Small enough that hashing one holds up no media. */
const READ_BYTES = 256 * 1024;

export interface EdgeAddress {
  readonly edgeUrl: string;
  readonly relayId: string;
  readonly joinToken: string;
}

/** The file is gone, or shorter than it was. */
export class VanishedError extends Error {}

export class Uploader {
  readonly #edge: EdgeAddress;
  readonly #disk: Disk;

  constructor(edge: EdgeAddress, disk: Disk) {
    this.#edge = edge;
    this.#disk = disk;
  }

  /** Has the edge index the segment as it is now. */
  tell(segment: LocalSegment, signal: AbortSignal): Promise<Progress> {
    const { head, state } = segment.recording;
    const body = Buffer.from(JSON.stringify({ recording: head, state, segment: segment.report() } satisfies Indexing));
    const headers = { 'Content-Type': 'application/json', 'Content-Length': body.length };
    return this.#put(this.#pathOf(segment), headers, Readable.from([body]), signal);
  }

  /** Resolves once the edge has checked and stored all of it, or no longer wants it. */
  async upload(segment: LocalSegment, signal: AbortSignal): Promise<void> {
    let { wanted } = await this.tell(segment, signal);
    while (wanted) ({ wanted } = await this.#sendPart(segment, wanted, signal));
  }

  async #sendPart(
    segment: LocalSegment,
    { object, part }: NonNullable<Progress['wanted']>,
    signal: AbortSignal,
  ): Promise<Progress> {
    const { recording, head } = segment;
    const file =
      object === 'media' ? this.#disk.pathOf(head.name) : this.#disk.indexPathOf(recording.head.id, head.number);
    const start = PART_BYTES * (part - 1);
    const length = Math.min(PART_BYTES, sizeOfObject(segment.report(), object) - start);
    const read = (): Readable => createReadStream(file, { start, end: start + length - 1, highWaterMark: READ_BYTES });
    const headers = { 'Content-Length': length, [DIGEST_HEADER]: await digestOf(read(), length) };
    return this.#put(`${this.#pathOf(segment)}/${object}/${part}`, headers, read(), signal);
  }

  #pathOf({ recording, head }: LocalSegment): string {
    return `${LINK_PATH}/${this.#edge.relayId}/recordings/${recording.head.id}/${head.number}`;
  }

  async #put(
    path: string,
    given: Record<string, string | number>,
    body: Readable,
    signal: AbortSignal,
  ): Promise<Progress> {
    const url = new URL(path, this.#edge.edgeUrl);
    const headers = { ...given, Authorization: `Bearer ${this.#edge.joinToken}` };
    const { status, reply } = await new Promise<{ status: number | undefined; reply: string }>((resolve, reject) => {
      const send = url.protocol === 'https:' ? httpsRequest : httpRequest;
      const request = send(url, { method: 'PUT', headers, signal, timeout: SILENCE_TIMEOUT_MS });
      request.on('timeout', () => request.destroy(new Error('the edge stopped answering')));
      request.on('response', (response) =>
        text(response).then((reply) => resolve({ status: response.statusCode, reply }), reject),
      );
      request.on('error', reject);
      pipeline(body, request, (error) => error && reject(error));
    });
    if (status === 200) return progressSchema.parse(JSON.parse(reply));
    throw new Error(`the edge answered ${status}: ${/"detail":"(.{0,300}?)"[,}]/.exec(reply)?.[1] ?? 'no detail'}`);
  }
}

async function digestOf(bytes: Readable, length: number): Promise<string> {
  const hash = createHash('sha256');
  let unread = length;
  try {
    for await (const chunk of bytes) {
      hash.update(chunk);
      unread -= chunk.length;
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
  if (unread > 0) throw new VanishedError();
  return hash.digest('hex');
}
