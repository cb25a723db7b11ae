import type { FeedReport } from '../../shared/feeds.ts';
import type { Params } from '../../shared/link.ts';
import type { EndReason } from '../../shared/reasons.ts';
import type { RelayReport } from '../../shared/reports.ts';
import type { UdpInputsOptions } from '../servers/mpeg-ts/input-port.ts';
import { UdpInputs } from '../servers/mpeg-ts/udp-inputs.ts';
import { Stream } from '../stream/stream.ts';
import type { FallbackOptions } from './fallback-show.ts';
import { Fallbacks } from './fallbacks.ts';
import { Forward } from './forward.ts';
import { type Lingering, linger } from './lingering.ts';
import { Pull, type PullOptions } from './pull.ts';

/** A pull outlasts its last viewer by this much, so that a page which is reloaded finds it running. */
export const PULL_LINGER_MS = 5_000;
/** A forward outlasts its source by this much, so that a takeover or a quick return does not end the broadcast. */
export const FORWARD_LINGER_MS = 3_000;

const RECONFIGURED: EndReason = { code: 'reconfigured', detail: 'The configuration no longer asks for it.' };
const SOURCELESS: EndReason = { code: 'stream-ended', detail: 'The stream has no source.' };
const MOVED: EndReason = { code: 'replaced', detail: 'Another relay has the name, and forwards the stream.' };

export type FeedsOptions = PullOptions & UdpInputsOptions & FallbackOptions;

/** What a relay does without a client: it pulls from origins, listens for MPEG-TS, plays fallbacks, and forwards. */
export class Feeds {
  readonly #options: FeedsOptions;
  /** These two are by path. */
  readonly #pulls = new Map<string, Lingering & { pull: Pull }>();
  readonly #forwards = new Map<string, Lingering & { stream: Stream; read: Stream; byTarget: Map<string, Forward> }>();
  readonly #udp: UdpInputs;
  readonly #fallbacks: Fallbacks;
  #alwaysOn = new Set<string>();
  #isClosed = false;

  constructor(options: FeedsOptions) {
    this.#options = options;
    this.#udp = new UdpInputs(options);
    this.#fallbacks = new Fallbacks(options);
  }

  configure({ origins, udp }: Params<'feed.configure'>): void {
    const concerned = [...this.#alwaysOn, ...origins];
    for (const path of origins) if (!this.#alwaysOn.has(path)) this.#pulls.get(path)?.pull.hurry();
    this.#alwaysOn = new Set(origins);
    for (const path of concerned) this.#reviewPull(path, this.#options.streams.find(path));
    this.#udp.configure(udp);
  }

  /** Safe to repeat. */
  review(stream: Stream): void {
    this.#reviewPull(stream.path, stream);
    this.#reviewForwards(stream);
    this.#fallbacks.review(stream);
  }

  report(direction: 'in' | 'out'): Omit<FeedReport, 'relay'>[] {
    if (direction === 'in')
      return [
        ...Array.from(this.#pulls.values(), ({ pull }) => pull.report()),
        ...this.#udp.report(),
        ...this.#fallbacks.report(),
      ];
    return [...this.#forwards.values()].flatMap(({ byTarget }) =>
      Array.from(byTarget.values(), (forward) => forward.report()),
    );
  }

  /** How many of each kind are in each state. */
  totals(): NonNullable<RelayReport['feeds']> {
    const groups = Map.groupBy([...this.report('in'), ...this.report('out')], ({ kind, state }) => `${kind} ${state}`);
    return [...groups.values()].flatMap(([first, ...rest]) =>
      first ? { kind: first.kind, state: first.state, count: 1 + rest.length } : [],
    );
  }

  close(reason: EndReason): void {
    this.#isClosed = true;
    this.#udp.close();
    this.#fallbacks.close();
    for (const path of this.#pulls.keys()) this.#endPull(path, reason);
    for (const path of this.#forwards.keys()) this.#endForwards(path, reason);
  }

  #reviewPull(path: string, stream: Stream | undefined): void {
    const running = this.#pulls.get(path);
    const isWatched = !!stream?.hasOrigin && stream.isRead && !stream.copy;
    const isKept = this.#alwaysOn.has(path) || !!running?.pull.playsOnce;
    const isWanted = !this.#isClosed && (isKept || (isWatched && (!!running || !stream.publisher)));
    if (isWanted && !running) this.#pulls.set(path, { pull: new Pull(path, this.#options) });
    if (!running) return;
    // One that has failed makes way at once, so that the next viewer need not wait for its pause to end.
    const lingerMs = stream?.publisher ? PULL_LINGER_MS : 0;
    linger(running, isWanted, lingerMs, () => this.#endPull(path, { code: 'unwatched', detail: 'It has no viewers.' }));
  }

  #endPull(path: string, reason: EndReason): void {
    const { pull, lingering } = this.#pulls.get(path) ?? {};
    this.#pulls.delete(path);
    clearTimeout(lingering);
    pull?.close(reason);
  }

  #reviewForwards(stream: Stream): void {
    const { path } = stream;
    if (stream.copy) this.#endForwards(path, MOVED);
    const isLive = stream.frames.tracks.length > 0 && !stream.copy && !stream.hasStandIn && !this.#isClosed;
    if (isLive && stream.forwards.length > 0 && !this.#forwards.has(path))
      this.#forwards.set(path, { stream, read: stream, byTarget: new Map() });
    const running = this.#forwards.get(path);
    if (running && isLive) running.stream = stream;
    if (running?.stream !== stream) return;
    // While they linger they read a stream that has nothing, so that none of a fallback goes out.
    if (running.read === stream ? stream.hasStandIn : isLive) {
      running.read = isLive ? stream : new Stream(path, stream.policy, { onReview() {}, onUnused() {} });
      for (const forward of running.byTarget.values()) forward.moveTo(running.read);
    }
    linger(running, isLive, FORWARD_LINGER_MS, () => this.#endForwards(path, SOURCELESS));
    const targets = new Map(stream.forwards.map((target) => [JSON.stringify(target), target]));
    for (const [key, forward] of running.byTarget) {
      if (!targets.has(key) && running.byTarget.delete(key)) forward.close(RECONFIGURED);
    }
    for (const [key, target] of targets) {
      if (isLive && !running.byTarget.has(key)) running.byTarget.set(key, new Forward(stream, target, this.#options));
    }
  }

  #endForwards(path: string, reason: EndReason): void {
    const { byTarget, lingering } = this.#forwards.get(path) ?? {};
    this.#forwards.delete(path);
    clearTimeout(lingering);
    for (const forward of byTarget?.values() ?? []) forward.close(reason);
  }
}
