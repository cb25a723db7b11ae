import { randomBytes } from 'node:crypto';
import { EMPTY, vector } from '../bytes.ts';
import { SRTP_PROFILES } from '../srtp/keys.ts';
import { HandshakeError } from './alert.ts';
import { createSignature, SIGNATURE_SCHEMES, verifyCertificate, verifySignature } from './authentication.ts';
import { type Conversation, chooseSrtpProfile, type HandshakeOptions, type SrtpKeys, type Steps } from './handshake.ts';
import { createKeyShare, GROUPS } from './key-exchange.ts';
import {
  CIPHER_SUITE,
  decodeCertificateRequest,
  decodeCookie,
  decodeServerHello,
  decodeServerKeyExchange,
  encodeCertificate,
  encodeClientHello,
  encodeKeyParameters,
  encodeList,
  encodeSignature,
  encodeUseSrtp,
  FIRST_NEGOTIATION,
  HELLO_EXTENSION,
  type Hello,
  RANDOM_BYTES,
  UNCOMPRESSED_POINTS,
} from './messages.ts';
import { DTLS_1_2 } from './records.ts';

/** The client's side of RFC 5246 §7.3. */
export function* clientHandshake(peer: Conversation, options: HandshakeOptions): Steps<SrtpKeys> {
  const { certificate, privateKey } = options.identity;
  const clientRandom = randomBytes(RANDOM_BYTES);
  const hello = yield* exchangeHellos(peer, clientRandom, options);
  const serverRandom = hello.random;
  const profile = chooseSrtpProfile(options.srtpProfiles, hello);

  const serverKey = verifyCertificate((yield* peer.receive('Certificate')).body, options.fingerprints);
  const { group, publicKey, signature } = decodeServerKeyExchange((yield* peer.receive('ServerKeyExchange')).body);
  const signed = Buffer.concat([clientRandom, serverRandom, encodeKeyParameters(group, publicKey)]);
  verifySignature(serverKey, signature, signed, 'ServerKeyExchange');

  // FFmpeg asks for no certificate.
  const next = yield* peer.receive('CertificateRequest', 'ServerHelloDone');
  const schemes = next.name === 'CertificateRequest' ? decodeCertificateRequest(next.body) : undefined;
  if (schemes) yield* peer.receive('ServerHelloDone');

  const share = createKeyShare([group]);
  const premasterSecret = share.agree(publicKey);
  if (schemes) peer.send('Certificate', encodeCertificate(certificate));
  peer.send('ClientKeyExchange', vector(1, share.publicKey));
  const { transcript } = peer;
  if (schemes) peer.send('CertificateVerify', encodeSignature(createSignature(privateKey, schemes, transcript)));

  const keys = peer.deriveKeys(hello, { premasterSecret, clientRandom, serverRandom, transcript });
  peer.send('Finished', keys.verifyData('client', peer.transcript));
  yield* peer.receiveFinished(keys, 'server');

  const { client, server } = keys.srtpKeys(profile);
  return { local: client, remote: server };
}

function* exchangeHellos(peer: Conversation, random: Buffer, { srtpProfiles }: HandshakeOptions): Steps<Hello> {
  const extensions = new Map<number, Buffer>([
    [HELLO_EXTENSION.renegotiationInfo, FIRST_NEGOTIATION],
    [HELLO_EXTENSION.supportedGroups, encodeList(GROUPS)],
    [HELLO_EXTENSION.pointFormats, UNCOMPRESSED_POINTS],
    [HELLO_EXTENSION.signatureAlgorithms, encodeList(SIGNATURE_SCHEMES)],
    [HELLO_EXTENSION.useSrtp, encodeUseSrtp(srtpProfiles.map((name) => SRTP_PROFILES[name].id))],
    [HELLO_EXTENSION.extendedMasterSecret, EMPTY],
  ]);
  peer.send('ClientHello', encodeClientHello(random, extensions));
  let reply = yield* peer.receive('ServerHello', 'HelloVerifyRequest');
  if (reply.name === 'HelloVerifyRequest') {
    peer.forgetTranscript();
    peer.send('ClientHello', encodeClientHello(random, extensions, decodeCookie(reply.body)));
    reply = yield* peer.receive('ServerHello');
  }

  const hello = decodeServerHello(reply.body);
  if (hello.version !== DTLS_1_2) throw new HandshakeError('protocol_version', 'the peer did not choose DTLS 1.2');
  if (!Object.values(CIPHER_SUITE).some((suite) => hello.cipherSuites.includes(suite))) {
    throw new HandshakeError('illegal_parameter', 'the peer chose a cipher suite that was not offered');
  }
  return hello;
}
