import { randomBytes } from 'node:crypto';
import { ByteReader, EMPTY } from '../bytes.ts';
import { SRTP_PROFILES, type SrtpProfile } from '../srtp/keys.ts';
import { HandshakeError } from './alert.ts';
import { createSignature, SIGNATURE_SCHEMES, verifyCertificate, verifySignature } from './authentication.ts';
import { type Conversation, chooseSrtpProfile, type HandshakeOptions, type SrtpKeys, type Steps } from './handshake.ts';
import { createKeyShare, SECP256R1 } from './key-exchange.ts';
import {
  CIPHER_SUITE,
  decodeClientHello,
  decodeList,
  decodeSignature,
  encodeCertificate,
  encodeCertificateRequest,
  encodeKeyParameters,
  encodeServerHello,
  encodeSignature,
  encodeUseSrtp,
  FIRST_NEGOTIATION,
  HELLO_EXTENSION,
  type Hello,
  RANDOM_BYTES,
  UNCOMPRESSED_POINTS,
} from './messages.ts';
import { DTLS_1_2 } from './records.ts';

/** A cipher suite value that stands in for the renegotiation_info extension (RFC 5746 §3.3). */
const RENEGOTIATION_SIGNAL = 0x00ff;

/** The server's side of RFC 5246 §7.3, with a client certificate required. */
export function* serverHandshake(peer: Conversation, options: HandshakeOptions): Steps<SrtpKeys> {
  const { certificate, privateKey } = options.identity;
  const hello = decodeClientHello((yield* peer.receive('ClientHello')).body);
  // DTLS version numbers count downwards.
  if (hello.version > DTLS_1_2) throw new HandshakeError('protocol_version', 'the peer does not support DTLS 1.2');
  const keyType = privateKey.asymmetricKeyType === 'rsa' ? 'rsa' : 'ec';
  if (!hello.cipherSuites.includes(CIPHER_SUITE[keyType])) {
    throw new HandshakeError('handshake_failure', `the peer offers no ECDHE AES-128-GCM suite for an ${keyType} key`);
  }
  const profile = chooseSrtpProfile(options.srtpProfiles, hello);
  const share = createKeyShare(decodeList(hello.extensions.get(HELLO_EXTENSION.supportedGroups)) ?? [SECP256R1]);
  const schemes = decodeList(hello.extensions.get(HELLO_EXTENSION.signatureAlgorithms)) ?? [];

  const clientRandom = hello.random;
  const serverRandom = randomBytes(RANDOM_BYTES);
  const parameters = encodeKeyParameters(share.group, share.publicKey);
  const signature = createSignature(privateKey, schemes, Buffer.concat([clientRandom, serverRandom, parameters]));
  peer.send('ServerHello', encodeServerHello(serverRandom, CIPHER_SUITE[keyType], answerExtensions(hello, profile)));
  peer.send('Certificate', encodeCertificate(certificate));
  peer.send('ServerKeyExchange', Buffer.concat([parameters, encodeSignature(signature)]));
  peer.send('CertificateRequest', encodeCertificateRequest(SIGNATURE_SCHEMES));
  peer.send('ServerHelloDone', EMPTY);

  const clientKey = verifyCertificate((yield* peer.receive('Certificate')).body, options.fingerprints);
  const premasterSecret = share.agree(new ByteReader((yield* peer.receive('ClientKeyExchange')).body).vector(1));
  const { transcript } = peer;
  const proof = decodeSignature((yield* peer.receive('CertificateVerify')).body);
  verifySignature(clientKey, proof, transcript, 'CertificateVerify');

  const keys = peer.deriveKeys(hello, { premasterSecret, clientRandom, serverRandom, transcript });
  yield* peer.receiveFinished(keys, 'client');
  peer.send('Finished', keys.verifyData('server', peer.transcript));

  const { client, server } = keys.srtpKeys(profile);
  return { local: server, remote: client };
}

/** A server may send only the extensions that the client asked for. */
function answerExtensions(hello: Hello, profile: SrtpProfile): Map<number, Buffer> {
  const asked = new Set(hello.extensions.keys());
  if (hello.cipherSuites.includes(RENEGOTIATION_SIGNAL)) asked.add(HELLO_EXTENSION.renegotiationInfo);
  const answers: [number, Buffer][] = [
    [HELLO_EXTENSION.renegotiationInfo, FIRST_NEGOTIATION],
    [HELLO_EXTENSION.pointFormats, UNCOMPRESSED_POINTS],
    [HELLO_EXTENSION.useSrtp, encodeUseSrtp([SRTP_PROFILES[profile].id])],
    [HELLO_EXTENSION.extendedMasterSecret, EMPTY],
  ];
  return new Map(answers.filter(([type]) => asked.has(type)));
}
