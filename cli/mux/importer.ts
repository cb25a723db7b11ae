import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { ChannelInfo } from '../../shared/api/channels.ts';
import { ApiError, type Client, everyItem } from '../../shared/api/client.ts';
import { type AppAddress, appPathOf, joinPath, splitPath } from '../../shared/stream-path.ts';
import { EXIT, exitCodeOf } from '../exit-codes.ts';
import { UsageError } from '../usage-error.ts';
import { type MuxChannel, nameOfFile, readMuxFile } from './mux-file.ts';

/** These are about one channel. Any other status would be the same for the next. */
const OWN_FAULTS = [400, 412, 413, 428];

/** What became of one file, or of the channel that it had made. */
export type ImportOutcome = { readonly file: string } & (
  | { readonly result: 'added' | 'changed' | 'unchanged' | 'removed'; path: string; notes: readonly string[] }
  | { readonly result: 'failed'; detail: string; exitCode: number }
);

/** For a directory that is followed. */
export interface Pruning {
  readonly directory: string;
  /** Files that are being written, or have only just gone. Their channels stay as they are. */
  readonly unsettled: readonly string[];
  /** False until the directory has been watched for long enough to tell a deleted file from one that is being saved. */
  readonly mayRemove: boolean;
}

type Read = MuxChannel & { readonly file: string };

/** Makes an app's channels what .mux files say. Each channel names its file, so this remembers nothing itself. */
export class Importer {
  readonly #client: Client;
  readonly #address: AppAddress;
  readonly #replaces: boolean;

  /** With `replaces`, it takes over a channel that was made by hand, or from another directory. */
  constructor(client: Client, address: AppAddress, replaces: boolean) {
    this.#client = client;
    this.#address = address;
    this.#replaces = replaces;
  }

  /** The paths are absolute. A file that fails harms no other; this throws only for what is wrong with the server. */
  async *import(files: readonly string[], pruning?: Pruning): AsyncGenerator<ImportOutcome> {
    const existing = new Map<string, ChannelInfo>();
    for await (const channel of everyItem(this.#client.listChannels, { path: `${appPathOf(this.#address)}/*` }))
      existing.set(splitPath(channel.path).stream, channel);

    const read: Read[] = [];
    const spared = new Set(pruning?.unsettled);
    for (const file of files) {
      try {
        read.push({ ...readMuxFile(file), file });
      } catch (error) {
        spared.add(file);
        yield failure(file, error);
      }
    }
    const wanted = Map.groupBy(read, ({ name }) => name);

    // First, to make room.
    for (const [name, { path, etag, settings }] of pruning?.mayRemove ? existing : []) {
      const { importedFrom: file = '' } = settings;
      if (dirname(file) !== pruning?.directory || wanted.has(name) || spared.has(file)) continue;
      yield await this.#client.deleteChannel({ ...this.#address, name, ifMatch: etag }).then(
        () => ({ file, result: 'removed', path, notes: [] }) as const,
        (error: unknown) => failure(file, error),
      );
    }

    for (const [name, rivals] of wanted) {
      const current = existing.get(name);
      const owner = current?.settings.importedFrom ?? '';
      const rank = ({ file }: Read): number => (file === owner ? 0 : nameOfFile(file) === name ? 1 : 2);
      const winner = spared.has(owner) && pruning ? undefined : rivals.toSorted((a, b) => rank(a) - rank(b))[0];
      for (const channel of rivals) {
        const { file } = channel;
        const rivalry = `${file}: the channel "${name}" is already that of ${winner?.file ?? owner}. Change its <Name>.`;
        if (channel === winner) yield await this.#put(channel, current).catch((error) => failure(file, error));
        else if (winner || !pruning?.unsettled.includes(owner)) yield failure(file, new UsageError(rivalry));
      }
    }
  }

  async #put({ file, name, settings, notes }: Read, current: ChannelInfo | undefined): Promise<ImportOutcome> {
    const path = joinPath({ ...this.#address, stream: name });
    const { importedFrom, relay } = current?.settings ?? {};
    if (current && !this.#replaces && dirname(importedFrom ?? '') !== dirname(file)) {
      const origin = importedFrom ? `came from ${importedFrom}` : 'was not imported';
      throw new UsageError(
        `${file}: the channel ${path} exists, and ${origin}. --replace takes it over.`,
        EXIT.conflict,
      );
    }
    // No file can name a relay, so one that was given by hand stays.
    const body = { ...settings, ...(relay && { relay }), importedFrom: file };
    if (isDeepStrictEqual(JSON.parse(JSON.stringify(body)), current?.settings))
      return { file, result: 'unchanged', path, notes };
    await this.#client.putChannel({ ...this.#address, name, body, ifMatch: current?.etag });
    return { file, result: current ? 'changed' : 'added', path, notes };
  }
}

function failure(file: string, error: unknown): ImportOutcome {
  const isRefused = error instanceof ApiError && OWN_FAULTS.includes(error.status);
  if (!isRefused && !(error instanceof UsageError)) throw error;
  const detail = isRefused ? `${file}: ${error.message}` : error.message;
  return { file, result: 'failed', detail, exitCode: exitCodeOf(error) ?? EXIT.mistake };
}
