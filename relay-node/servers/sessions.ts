import type { Action } from '../../shared/grant.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { SessionReport, SessionStatistics } from '../../shared/reports.ts';
import type { SessionRecord } from '../stream/session-record.ts';
import type { Stream } from '../stream/stream.ts';

/** A publisher or a viewer, of any protocol. */
export interface Session {
  readonly id: string;
  readonly action: Action;
  readonly path: string;
  /** When it last gave a sign of life; nothing until it has connected. */
  readonly heardAtMs: number | undefined;
  readonly record: SessionRecord;
  readonly statistics: SessionStatistics;
  /** May refuse, in which case it stays where it is. */
  moveTo(stream: Stream): void;
  report(): SessionReport;
  close(reason: EndReason): void;
}

const TOTALS = ['packetsReceived', 'bytesReceived', 'packetsSent', 'bytesSent'] as const;
type Totals = Pick<SessionStatistics, (typeof TOTALS)[number]>;

/** The sessions on one relay. */
export class SessionTable {
  /** It takes no new session. */
  isDraining = false;
  readonly maxSessions: number;
  readonly #sessions = new Map<string, Session>();
  readonly #endedTotals: Totals = { packetsReceived: 0, bytesReceived: 0, packetsSent: 0, bytesSent: 0 };

  constructor(maxSessions: number) {
    this.maxSessions = maxSessions;
  }

  get all(): ReadonlyMap<string, Session> {
    return this.#sessions;
  }

  /** Calls `create` unless the id is in use or the relay is full. The session calls `remove` when it closes. */
  add<Created extends Session>(id: string, create: () => Created): Created {
    if (this.#sessions.has(id)) throw new Refusal('bad-request', 'That session id is in use.');
    if (this.isDraining) throw new Refusal('no-capacity', 'The relay is stopping. Try again, or use another.');
    if (this.#sessions.size >= this.maxSessions) {
      const detail = `The relay has its limit of ${this.maxSessions} sessions. Try later, or raise --max-sessions.`;
      throw new Refusal('no-capacity', detail);
    }
    const session = create();
    this.#sessions.set(id, session);
    return session;
  }

  /** For a session that takes over from one with its id, and so needs no room. */
  replace<Created extends Session>(session: Created): Created {
    this.#sessions.set(session.id, session);
    return session;
  }

  remove({ id, statistics }: Session): void {
    this.#sessions.delete(id);
    for (const field of TOTALS) this.#endedTotals[field] += statistics[field];
  }

  /** Of every session that there has been. */
  totals(): Totals {
    const totals = { ...this.#endedTotals };
    for (const { statistics } of this.#sessions.values())
      for (const field of TOTALS) totals[field] += statistics[field];
    return totals;
  }
}
