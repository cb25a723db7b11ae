// The client's side of TURN, made of the relay's own parts, for sending exact requests. coturn's is the independent one.
import { randomBytes } from 'node:crypto';
import { uint } from '../../relay-node/protocols/bytes.ts';
import { writeEndpoint } from '../../relay-node/protocols/stun/address.ts';
import { ATTRIBUTE, serializeStun } from '../../relay-node/protocols/stun/message.ts';
import { longTermKey } from '../../relay-node/protocols/turn/logins.ts';
import { TURN_ATTRIBUTE } from '../../relay-node/protocols/turn/message.ts';

export const CHANNEL = 0x4001;
export const OVER_UDP = { requestedTransport: Buffer.of(17, 0, 0, 0) };
export const channelTo = (peer, channel = CHANNEL) => ({ channelNumber: uint(4, channel * 2 ** 16), peer });

/** `fields` are attributes by name or number, and `peer`. It is signed if there is a `challenge` to answer. */
export function turnMessage(
  type,
  { peer, transactionId = randomBytes(12), ...fields } = {},
  { login, challenge } = {},
) {
  const attributes = new Map(
    Object.entries(fields).map(([name, value]) => [TURN_ATTRIBUTE[name] ?? Number(name), value]),
  );
  if (peer) attributes.set(TURN_ATTRIBUTE.xorPeerAddress, writeEndpoint(peer, transactionId));
  if (!challenge) return serializeStun({ type, transactionId, attributes });
  for (const name of [TURN_ATTRIBUTE.realm, TURN_ATTRIBUTE.nonce]) attributes.set(name, challenge.attributes.get(name));
  attributes.set(ATTRIBUTE.username, Buffer.from(login.username));
  const key = longTermKey(login.username, `${attributes.get(TURN_ATTRIBUTE.realm)}`, login.credential);
  return serializeStun({ type, transactionId, attributes }, key);
}

/** 0 for a success. */
export function errorOf({ attributes }) {
  const [, , hundreds, rest] = attributes.get(TURN_ATTRIBUTE.errorCode) ?? Buffer.alloc(4);
  return 100 * hundreds + rest;
}
