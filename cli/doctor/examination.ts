// Publishes and plays through a server, one step at a time.
import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { isLoopback, withoutBrackets } from '../../relay-node/net/addresses.ts';
import { nowMs } from '../../relay-node/net/clock.ts';
import type { Client } from '../../shared/api/client.ts';
import { type Action, WEBRTC_PROTOCOLS } from '../../shared/grant.ts';
import { HTTP_PATHS } from '../../shared/http-play.ts';
import { readIceLinks } from '../../shared/ice-headers.ts';
import { cureFor } from '../../shared/reasons.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { judgeMedia, judgeReach, judgeRelays } from './diagnosis.ts';
import { tryTcp, tryTurn } from './fallbacks.ts';
import { type Finding, fail, ok, warn } from './finding.ts';
import { tryHttpPort } from './http-port.ts';
import { Peer } from './peer.ts';

const REQUEST_TIMEOUT_MS = 10_000;
const TOKEN_SECONDS = 60;
const PACKETS = 100;
const PACKET_INTERVAL_MS = 5;
/** As large as an encoder's. */
const PAYLOAD_BYTES = 1_150;
const STRAGGLER_MS = 1_500;
/** The header of an H.264 slice that is no keyframe. */
const SLICE = 0x41;

export interface Patient {
  readonly client: Client;
  readonly edgeUrl: string;
  readonly path: string;
  /** For an app that does not take Millrace's tokens. */
  readonly tokens: Partial<Record<Action, string>>;
}

/** The reader should stop at the first failure. Sessions are closed however it ends. */
export async function* examine(patient: Patient): AsyncGenerator<Finding> {
  const { client, edgeUrl } = patient;
  const { name, role } = await client.getCaller();
  yield ok('edge', `${edgeUrl} answers, and takes the key "${name}" as ${role}.`);
  const { protocol, hostname } = new URL(edgeUrl);
  if (protocol === 'http:' && !isLoopback(hostname)) {
    yield warn(
      'edge',
      'It is plain HTTP, so browsers will not share a camera.',
      'Start it with --tls-cert and --tls-key.',
    );
  }
  yield* judgeRelays((await client.listRelays()).items);

  // In an app where a second publisher takes over, the test would end a broadcast.
  if ((await client.listSessions({ path: patient.path, limit: 1 })).items.length > 0) {
    return yield fail('name', `${patient.path} is in use.`, 'Give a --path that nobody is publishing or watching.');
  }

  const [publisher, viewer] = [new Peer(), new Peer()];
  const locations: string[] = [];
  try {
    yield* connect(patient, 'publish', publisher, locations);
    yield* connect(patient, 'play', viewer, locations);
    yield judgeMedia(PACKETS, await exchange(publisher, viewer));
    yield await tryHttpPort(urlAt(patient, HTTP_PATHS.hls), await tokenFor(patient, 'play'));
  } finally {
    // If this fails, the relay ends them by itself.
    await Promise.allSettled(
      locations.map((url) => fetch(url, { method: 'DELETE', signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) })),
    );
    publisher.close();
    viewer.close();
  }
}

async function* connect(patient: Patient, action: Action, peer: Peer, locations: string[]): AsyncGenerator<Finding> {
  const step = WEBRTC_PROTOCOLS[action].toUpperCase();
  const response = await postOffer(patient, action, peer.offer(action));
  if (response.status !== 201) {
    const problem = (await response.json().catch(() => ({}))) as { reason?: string; detail?: string };
    const { reason = '', detail = `It answered ${response.status}.` } = problem;
    const own = `Or give the doctor another --path, or a credential with --${action}-token.`;
    return yield fail(step, detail, [cureFor(reason), response.status < 409 && own].filter(Boolean).join(' '));
  }
  locations.push(new URL(response.headers.get('Location') ?? '', patient.edgeUrl).href);
  const { udp: candidates, tcp } = peer.takeAnswer(await response.text());
  yield ok(step, `An offer to ${action} ${patient.path} was answered.`);
  // Before UDP, whose failure ends the examination.
  if (action === 'publish') {
    const turnServers = readIceLinks(response.headers.get('Link') ?? '');
    yield* (await Promise.all([tryTcp(tcp, () => peer.check(false)), tryTurn(turnServers)])).flat();
  }

  const advertised = await Promise.all(candidates.map((candidate) => peer.reach(candidate)));
  const working = advertised.find((reach) => 'socket' in reach);
  // Both sessions are on one relay, so the second says something new only if it fails.
  if (action === 'publish' || !working) {
    const { address } = await lookup(withoutBrackets(new URL(patient.edgeUrl).hostname), { order: 'ipv4first' });
    const atEdge = working ? undefined : await peer.reach({ address, port: candidates[0]?.port ?? 0 });
    yield judgeReach(advertised, atEdge, address);
  }
  const failure = working && (await peer.secure(working.socket));
  if (failure) yield fail('DTLS', `The handshake failed: ${failure}.`, cureFor('dtls-timeout') ?? '');
  else if (action === 'publish') yield ok('DTLS', 'The handshake finished, and the fingerprint matches.');
}

async function tokenFor({ client, path, tokens }: Patient, action: Action): Promise<string> {
  const body = { action, path, expiresIn: TOKEN_SECONDS, name: 'millrace doctor' };
  return tokens[action] ?? (await client.createToken({ body })).token;
}

function urlAt({ edgeUrl, path }: Patient, routeOf: (path: string) => string): URL {
  const { vhost, app, stream } = splitPath(path);
  return new URL(`${routeOf(`${app}/${stream}`)}?vhost=${vhost}&transport=all`, edgeUrl);
}

async function postOffer(patient: Patient, action: Action, offer: string): Promise<Response> {
  return fetch(
    urlAt(patient, (path) => `/${WEBRTC_PROTOCOLS[action]}/${path}`),
    {
      method: 'POST',
      headers: { Authorization: `Bearer ${await tokenFor(patient, action)}`, 'Content-Type': 'application/sdp' },
      body: offer,
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    },
  );
}

/** Returns how long each packet took that came back. */
async function exchange(publisher: Peer, viewer: Peer): Promise<number[]> {
  for (let index = 1; index <= PACKETS; index++) {
    const payload = Buffer.alloc(PAYLOAD_BYTES, SLICE);
    payload.writeDoubleBE(nowMs(), 1);
    publisher.send(payload, index);
    await sleep(PACKET_INTERVAL_MS);
  }
  const deadlineMs = nowMs() + STRAGGLER_MS;
  while (viewer.received.length < PACKETS && nowMs() < deadlineMs) await sleep(PACKET_INTERVAL_MS);
  const whole = viewer.received.filter(({ payload }) => payload.length === PAYLOAD_BYTES);
  return whole.map(({ payload, atMs }) => atMs - payload.readDoubleBE(1));
}
