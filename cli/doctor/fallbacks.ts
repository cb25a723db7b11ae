// Tries the ways that are left to a client whose network blocks UDP. Others can do without, so a fault is only a warning.
import { randomBytes } from 'node:crypto';
import { hostAndPort, withoutBrackets } from '../../relay-node/net/addresses.ts';
import type { Endpoint } from '../../relay-node/net/udp-socket.ts';
import { EMPTY, uint } from '../../relay-node/protocols/bytes.ts';
import { IceFraming, TurnFraming } from '../../relay-node/protocols/ice/framing.ts';
import { ATTRIBUTE, type ReceivedStun, serializeStun } from '../../relay-node/protocols/stun/message.ts';
import { longTermKey } from '../../relay-node/protocols/turn/logins.ts';
import { type Attributes, METHOD, TURN_ATTRIBUTE, UDP_PROTOCOL } from '../../relay-node/protocols/turn/message.ts';
import type { IceServer } from '../../shared/ice-servers.ts';
import { type Finding, ok, warn } from './finding.ts';
import { type LineTarget, StunLine } from './stun-line.ts';

export async function tryTcp(candidates: readonly Endpoint[], check: () => Buffer): Promise<Finding> {
  const step = 'TCP';
  if (candidates.length === 0)
    return warn(
      step,
      'The relay takes no WebRTC over TCP.',
      'Upgrade it, or give it a --webrtc-port that is free for TCP.',
    );
  const failures = await Promise.all(
    candidates.map(async ({ address: host, port }) => {
      const line = new StunLine({ host, port, stream: { framing: new IceFraming(), isSecure: false } });
      const answer = await line.ask(check()).finally(line.close);
      return typeof answer === 'string' ? answer : undefined;
    }),
  );
  const detail = candidates
    .map(({ address, port }, at) => `${hostAndPort(address, port)}${failures[at] ? `: ${failures[at]}` : ' answers.'}`)
    .join(' ');
  if (failures.includes(undefined)) return ok(step, detail);
  return warn(step, detail, `Open TCP port ${candidates[0]?.port} in the firewall, and forward it if there is NAT.`);
}

/** One finding for each TURN server among them. */
export function tryTurn(servers: readonly IceServer[]): Promise<Finding[]> {
  const findings = servers.flatMap(({ url, login }) => (login ? [judgeTurn(url, login)] : []));
  return Promise.all(findings);
}

async function judgeTurn(url: string, login: Required<IceServer>['login']): Promise<Finding> {
  const target = targetOf(url);
  if (target.port < 1 || target.port > 65_535) return warn('TURN', `${url} has no valid port.`, 'Correct it.');
  const line = new StunLine(target);
  const answer = await allocate(line, login).finally(line.close);
  if (typeof answer === 'string')
    return warn(
      'TURN',
      `${url}: ${answer}`,
      `Check that ${target.stream ? 'TCP' : 'UDP'} port ${target.port} is open.`,
    );
  const error = answer.attributes.get(TURN_ATTRIBUTE.errorCode);
  if (!error) return ok('TURN', `${url} gives an allocation.`);
  const [, , hundreds = 0, rest = 0] = error;
  return warn(
    'TURN',
    `${url} refuses with ${100 * hundreds + rest}.`,
    'Check its login or its secret, and its quotas.',
  );
}

/** An allocation that is given is released again. */
async function allocate(line: StunLine, login: Required<IceServer>['login']): Promise<ReceivedStun | string> {
  const ask = (type: number, attributes: Attributes, key?: Buffer): Promise<ReceivedStun | string> =>
    line.ask(serializeStun({ type, transactionId: randomBytes(12), attributes: new Map(attributes) }, key));
  const wish: Attributes = [[TURN_ATTRIBUTE.requestedTransport, Buffer.of(UDP_PROTOCOL, 0, 0, 0)]];
  const challenge = await ask(METHOD.allocate, wish);
  if (typeof challenge === 'string') return challenge;
  const realm = challenge.attributes.get(TURN_ATTRIBUTE.realm) ?? EMPTY;
  const key = longTermKey(login.username, realm.toString(), login.credential);
  const signature: Attributes = [
    [ATTRIBUTE.username, Buffer.from(login.username)],
    [TURN_ATTRIBUTE.realm, realm],
    [TURN_ATTRIBUTE.nonce, challenge.attributes.get(TURN_ATTRIBUTE.nonce) ?? EMPTY],
  ];
  const answer = await ask(METHOD.allocate, [...wish, ...signature], key);
  if (typeof answer !== 'string') await ask(METHOD.refresh, [[TURN_ATTRIBUTE.lifetime, uint(4, 0)], ...signature], key);
  return answer;
}

/** RFC 7065 §3. */
function targetOf(url: string): LineTarget {
  const [, host = '', port] = /:(\[.*\]|[^:?]*)(?::(\d+))?/.exec(url) ?? [];
  const isSecure = url.startsWith('turns:');
  const stream = isSecure || /transport=tcp$/i.test(url) ? { framing: new TurnFraming(), isSecure } : undefined;
  return { host: withoutBrackets(host), port: Number(port ?? (isSecure ? 5349 : 3478)), stream };
}
