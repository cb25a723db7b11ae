import { randomBytes } from 'node:crypto';
import type { Endpoint } from '../../net/udp-socket.ts';
import { writeEndpoint } from '../stun/address.ts';
import { ATTRIBUTE, BINDING_SUCCESS, type ReceivedStun, serializeStun } from '../stun/message.ts';

/** RFC 7675 §5.1. */
export const CONSENT_TIMEOUT_MS = 30_000;
/** Validated paths for each session. When there is no room, the one heard from least recently goes. */
export const MAX_PATHS = 8;
/** Longer than the gap between a browser's checks, so a selected path that is this quiet is broken. */
const PATH_SILENCE_MS = 3_000;

export interface IceCredentials {
  readonly ufrag: string;
  readonly password: string;
}

/** A pair of a local socket and a remote address. */
export interface IcePath {
  /** Equal for equal pairs. */
  readonly key: string;
  /** Where the peer's checks seem to come from. */
  readonly mapped: Endpoint;
}

export interface IceListener<Path> {
  onValidated(path: Path): void;
  onForgotten(path: Path): void;
  onSelected(path: Path): void;
}

export function createIceCredentials(): IceCredentials {
  return { ufrag: randomBytes(8).toString('hex'), password: randomBytes(16).toString('hex') };
}

/** The local half of a binding request's user name, which says whose session it is for. */
export function addressedUfrag(request: ReceivedStun): string | undefined {
  return request.attributes.get(ATTRIBUTE.username)?.toString('latin1').split(':', 1)[0];
}

/** The lite side of ICE (RFC 8445 §2.5): it answers checks, sends none, and follows the peer from path to path. */
export class IceLiteAgent<Path extends IcePath> {
  readonly #listener: IceListener<Path>;
  /** In order of when they were last heard from. */
  readonly #paths = new Map<string, Path>();
  #selected: { path: Path; heardAtMs: number } | undefined;
  #credentials: IceCredentials;

  constructor(listener: IceListener<Path>, credentials = createIceCredentials()) {
    this.#listener = listener;
    this.#credentials = credentials;
  }

  get credentials(): IceCredentials {
    return this.#credentials;
  }

  get selected(): Path | undefined {
    return this.#selected?.path;
  }

  get paths(): Iterable<Path> {
    return this.#paths.values();
  }

  /** When the peer last showed, on the selected path, that it is there and wants traffic. */
  get consentedAtMs(): number | undefined {
    return this.#selected?.heardAtMs;
  }

  /** Changes the credentials. Media stays on its path until the peer picks another (RFC 8445 §9). */
  restart(): void {
    this.#credentials = createIceCredentials();
  }

  /** Answers a binding request through `reply`. Returns false, and changes nothing, if it is not authentic. */
  handleCheck(request: ReceivedStun, path: Path, nowMs: number, reply: (response: Buffer) => void): boolean {
    const { password } = this.#credentials;
    if (!request.isSignedWith(password)) return false;
    const { transactionId } = request;
    const mapped = writeEndpoint(path.mapped, transactionId);
    const attributes = new Map([[ATTRIBUTE.xorMappedAddress, mapped]]);
    reply(serializeStun({ type: BINDING_SUCCESS, transactionId, attributes }, password));

    this.#validate(path);
    const selected = this.#selected;
    const nominated = request.attributes.has(ATTRIBUTE.useCandidate);
    if (!selected || nominated || selected.path.key === path.key || nowMs - selected.heardAtMs > PATH_SILENCE_MS) {
      this.handleTraffic(path, nowMs);
    }
    return true;
  }

  /** The peer has answered a check of the relay's own on this path. */
  handleConsent(path: Path, nowMs: number): void {
    this.#validate(path);
    this.handleTraffic(path, nowMs);
  }

  /**
   * Notes an authentic, fresh packet on a validated path. It counts as consent, since FFmpeg 8.0 sends no checks once
   * connected, and it shows which path the peer really uses.
   */
  handleTraffic(path: Path, nowMs: number): void {
    if (this.#selected?.path.key === path.key) {
      this.#selected.heardAtMs = nowMs;
      return;
    }
    this.#selected = { path, heardAtMs: nowMs };
    this.#listener.onSelected(path);
  }

  #validate(path: Path): void {
    this.#paths.delete(path.key);
    this.#paths.set(path.key, path);
    this.#listener.onValidated(path);
    if (this.#paths.size <= MAX_PATHS) return;
    const stalest = [...this.#paths.values()].find(({ key }) => key !== this.selected?.key);
    if (stalest && this.#paths.delete(stalest.key)) this.#listener.onForgotten(stalest);
  }
}
