import type { Logger } from 'pino';
import { COPY_LINGER_MS, type CopyNotice } from '../../shared/cascade.ts';
import type { EndReason, Reason } from '../../shared/reasons.ts';
import { nameTaken, Refusal } from '../../shared/refusal.ts';
import { nowMs } from '../net/clock.ts';
import type { Ending } from '../protocols/cascade/liveness.ts';
import { messagesOf } from '../stream/messages/bus.ts';
import type { MessageListener } from '../stream/messages/message.ts';
import type { StreamCopy } from '../stream/neighbours.ts';
import type { Stream } from '../stream/stream.ts';
import { CopySource } from './copy-source.ts';
import type { Description } from './description.ts';
import { type Environment, RECALL_MS } from './environment.ts';
import { IncomingHop, type Parent } from './incoming-hop.ts';
import type { Message } from './messages.ts';
import { OrphanNotices } from './orphan-notices.ts';

const UNWATCHED: EndReason = { code: 'unwatched', detail: 'It has no readers.' };

/** Keeps a stream fed from another relay, through one parent after another, for as long as it is read. */
export class Copy implements StreamCopy {
  lineage: readonly string[] = [];
  viewersInAll: number | undefined;
  readonly #stream: Stream;
  readonly #environment: Environment;
  readonly #log: Logger;
  readonly #notices = new OrphanNotices(() => !this.#pulling && this.#tell('orphaned'));
  readonly #passUp: MessageListener = (message) => this.#attached?.reply(message) ?? false;
  /** The last that the edge gave, whether or not it was reached. */
  #given: Parent;
  /** The last that was reached. */
  #lastParent: Parent | undefined;
  /** The hop that feeds it, the one that the edge wants in its place, and the one that calls the last parent again. */
  #attached: IncomingHop | undefined;
  #pulling: { hop: IncomingHop; resolve(): void; reject(refusal: Refusal): void } | undefined;
  #recalling: IncomingHop | undefined;
  #source: CopySource | undefined;
  #lingering: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** `pull` follows at once. */
  constructor(stream: Stream, parent: Parent, environment: Environment) {
    this.#stream = stream;
    this.#given = parent;
    this.#environment = environment;
    this.#log = environment.log.child({ path: stream.path });
    messagesOf(stream).sources.add(this.#passUp);
  }

  /** The parent that it has feeds it until this one does, and stays if this one cannot be reached. */
  pull(parent: Parent): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#abandonPull(this.#unreachable('the edge named another parent'));
    this.#given = parent;
    const hop = this.#call(parent, ({ cause }) => {
      this.#log.warn({ parent: parent.from.relay, cause }, 'a parent could not be reached');
      this.#abandonPull(this.#unreachable(cause));
      if (!this.#attached) this.#orphan();
    });
    this.#pulling = { hop, resolve, reject };
    this.#lingering?.refresh();
    return promise;
  }

  /** It leaves a parent that has been revoked, and does not call it again. */
  cut(isRevoked: (relayId: string) => boolean): void {
    const parent = this.#lastParent;
    if (!parent || !isRevoked(parent.from.relay)) return;
    for (const hop of [this.#attached, this.#recalling]) hop?.close();
    this.#lastParent = this.#recalling = undefined;
    this.#detach(parent, { cause: 'it was revoked', isFinal: true });
  }

  review(): void {
    if (this.#isClosed) return;
    if (this.#stream.isRead) {
      clearTimeout(this.#lingering);
      this.#lingering = undefined;
    } else {
      this.#lingering ??= setTimeout(() => this.close(UNWATCHED), COPY_LINGER_MS);
    }
  }

  close({ code }: EndReason): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#lingering);
    this.#notices.stop();
    messagesOf(this.#stream).sources.delete(this.#passUp);
    this.#abandonPull(this.#stream.publisher ? nameTaken(this.#stream.path) : this.#unreachable('the copy ended'));
    this.#attached?.close();
    this.#recalling?.close();
    this.#log.info({ cause: code }, 'a copy ended');
    this.#tell('ended');
    this.#stream.removeCopy(this);
  }

  #call(parent: Parent, onUnreached: (ending: Ending) => void): IncomingHop {
    const hop: IncomingHop = new IncomingHop(parent, this.#environment, {
      onAttached: () => this.#attach(hop, parent),
      onMessage: (message) => this.#take(message),
      onEnded: (ending) => (hop === this.#attached ? this.#detach(parent, ending) : onUnreached(ending)),
      demand: () => ({ viewers: this.#stream.viewersInTree, keyframeWantedAtMs: this.#source?.keyframeWantedAtMs }),
    });
    return hop;
  }

  #attach(hop: IncomingHop, parent: Parent): void {
    this.#lastParent = parent;
    for (const other of [this.#attached, this.#recalling]) if (other !== hop) other?.close();
    this.#attached = hop;
    // Each connection counts its runs from the start.
    this.#source = this.#recalling = undefined;
    this.#log.info({ parent: parent.from.relay }, 'a copy is attached');
    if (hop !== this.#pulling?.hop) {
      this.#notices.stopIfUntold();
      return;
    }
    this.#notices.stop();
    this.#lingering?.refresh();
    this.#pulling.resolve();
    this.#pulling = undefined;
  }

  #detach(parent: Parent, { cause, isFinal }: Ending): void {
    this.#log[isFinal ? 'info' : 'warn']({ parent: parent.from.relay, cause }, 'the hop from a parent ended');
    this.#attached = undefined;
    this.#follow({ lineage: [], source: null });
    if (!isFinal && !this.#isClosed) this.#recall(parent, nowMs() + RECALL_MS);
    if (!this.#pulling) this.#orphan();
  }

  #orphan(): void {
    if (!this.#stream.isRead) this.close(UNWATCHED);
    else if (!this.#isClosed) this.#notices.start();
  }

  /** So that media comes back after a break in the network, even while the edge is away. */
  #recall(parent: Parent, untilMs: number): void {
    this.#recalling = this.#call(parent, ({ isFinal }) => {
      this.#recalling = undefined;
      if (!isFinal && nowMs() < untilMs) this.#recall(parent, untilMs);
    });
  }

  #take(message: Message): void {
    if (message.is === 'description') this.#follow(message);
    else if (message.is === 'audience') this.viewersInAll = message.viewers;
    else if (message.is === 'dismissal')
      this.#stream.dismissReaders({ code: message.code as Reason, detail: message.detail });
    else if (message.is === 'labelled') messagesOf(this.#stream).broadcast(message.message);
    else this.#source?.take(message, nowMs());
  }

  #follow({ lineage, source }: Description): void {
    this.lineage = lineage;
    if (source && source.run === this.#source?.run) this.#source.update(source);
    else this.#source = source ? new CopySource(source, (reason) => this.close(reason)) : undefined;
    this.#stream.feedCopy(this.#source);
  }

  #abandonPull(refusal: Refusal): void {
    this.#pulling?.hop.close();
    this.#pulling?.reject(refusal);
    this.#pulling = undefined;
  }

  #unreachable(cause: string): Refusal {
    const { relayId } = this.#environment;
    const detail = `Relay ${relayId} could not pull ${this.#stream.path} from ${this.#given.from.relay}: ${cause}.`;
    return new Refusal('relay-unreachable', detail, 'parent-unreachable');
  }

  #tell(state: CopyNotice['state']): boolean {
    const { hop, from } = this.#given;
    if (state === 'orphaned' && !this.#stream.isRead) return false;
    return this.#environment.tell({ path: this.#stream.path, hop: hop.id, parent: from.relay, state });
  }
}
