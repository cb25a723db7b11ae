import type { Logger } from 'pino';
import type { ChannelStatus } from '../../shared/channels.ts';
import type { Params, Result } from '../../shared/link.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Gate } from '../servers/connection.ts';
import { Channel } from './channel.ts';
import { HeldSource, type HeldSourceOptions } from './held-source.ts';

const REMOVED: EndReason = { code: 'reconfigured', detail: 'The channel was removed, or moved to another relay.' };

export interface ChannelsOptions extends HeldSourceOptions {
  readonly gate: Gate;
  readonly log: Logger;
}

/** The channels that this relay runs, and the streams that it keeps for them. */
export class Channels {
  readonly #options: ChannelsOptions;
  /** These two are by path. */
  readonly #channels = new Map<string, Channel>();
  readonly #sources = new Map<string, HeldSource>();
  #isClosed = false;

  constructor(options: ChannelsOptions) {
    this.#options = options;
  }

  get size(): number {
    return this.#channels.size;
  }

  /** What has not changed runs on undisturbed. */
  configure({ channels, sources }: Params<'channel.configure'>): void {
    if (this.#isClosed) return;
    for (const { path, stamp } of sources) {
      const source = this.#sources.get(path) ?? new HeldSource(path, this.#options, () => this.#onChange(path));
      this.#sources.set(path, source);
      source.want(stamp);
    }
    for (const { path, tracks } of channels) {
      const channel = this.#channels.get(path) ?? new Channel(path, { ...this.#options, sources: this.#sources });
      this.#channels.set(path, channel);
      channel.configure(tracks);
    }
    this.#keepOnly(channels, sources, REMOVED);
  }

  hold(settings: Params<'channel.hold'>): Result<'channel.hold'> {
    const source = this.#sources.get(settings.path);
    if (!source) throw new Refusal('not-found', `No channel of this relay reads ${settings.path}.`);
    return { hasCopy: !!source.hold(settings).copy };
  }

  report(): ChannelStatus[] {
    return Array.from(this.#channels.values(), (channel) => channel.report());
  }

  close(reason: EndReason): void {
    this.#isClosed = true;
    this.#keepOnly([], [], reason);
  }

  #keepOnly(channels: readonly { path: string }[], sources: readonly { path: string }[], reason: EndReason): void {
    for (const [path, channel] of this.#channels) {
      if (!channels.some((kept) => kept.path === path) && this.#channels.delete(path)) channel.close(reason);
    }
    for (const [path, source] of this.#sources) {
      if (!sources.some((kept) => kept.path === path) && this.#sources.delete(path)) source.release();
    }
  }

  #onChange(source: string): void {
    for (const channel of this.#channels.values()) if (channel.reads(source)) channel.reviewSoon();
  }
}
