// The bodies of handshake messages (RFC 5246 §7.4, RFC 6347 §4.2, RFC 8422 §5).
import { ByteReader, EMPTY, uint, vector } from '../bytes.ts';
import { DTLS_1_2 } from './records.ts';

export const MESSAGE = {
  ClientHello: 1,
  ServerHello: 2,
  HelloVerifyRequest: 3,
  Certificate: 11,
  ServerKeyExchange: 12,
  CertificateRequest: 13,
  ServerHelloDone: 14,
  CertificateVerify: 15,
  ClientKeyExchange: 16,
  Finished: 20,
} as const;
export type MessageName = keyof typeof MESSAGE;

export const HELLO_EXTENSION = {
  supportedGroups: 10,
  pointFormats: 11,
  signatureAlgorithms: 13,
  useSrtp: 14,
  extendedMasterSecret: 23,
  renegotiationInfo: 0xff01,
} as const;

/** ECDHE with AES-128-GCM and SHA-256, by the type of the server's key. RFC 8827 §6.5 requires the first. */
export const CIPHER_SUITE = { ec: 0xc02b, rsa: 0xc02f } as const;

export const RANDOM_BYTES = 32;
export const UNCOMPRESSED_POINTS: Buffer = vector(1, uint(1, 0));
export const FIRST_NEGOTIATION: Buffer = vector(1);

const NAMED_CURVE = 3;
const NO_SESSION_ID = vector(1);
const NO_COMPRESSION = uint(1, 0);
const RSA_AND_ECDSA_CERTIFICATES = vector(1, Buffer.of(1, 64));

type Extensions = ReadonlyMap<number, Buffer>;

export interface Hello {
  readonly version: number;
  readonly random: Buffer;
  /** The client's list, or the server's one choice. */
  readonly cipherSuites: readonly number[];
  readonly extensions: Extensions;
}

export interface Signature {
  readonly scheme: number;
  readonly value: Buffer;
}

export function encodeList(values: readonly number[]): Buffer {
  return vector(2, ...values.map((value) => uint(2, value)));
}

/** The list of 16-bit values at the start of `bytes`. */
export function decodeList(bytes: Buffer | undefined): number[] | undefined {
  return bytes && readList(new ByteReader(bytes));
}

/** The use_srtp extension, without a master key identifier (RFC 5764 §4.1.1). */
export function encodeUseSrtp(profileIds: readonly number[]): Buffer {
  return Buffer.concat([encodeList(profileIds), vector(1)]);
}

export function encodeClientHello(random: Buffer, extensions: Extensions, cookie: Buffer = EMPTY): Buffer {
  const suites = encodeList(Object.values(CIPHER_SUITE));
  const start = [uint(2, DTLS_1_2), random, NO_SESSION_ID, vector(1, cookie)];
  return Buffer.concat([...start, suites, vector(1, NO_COMPRESSION), encodeExtensions(extensions)]);
}

export function decodeClientHello(body: Buffer): Hello {
  const reader = new ByteReader(body);
  const start = readHelloStart(reader);
  reader.vector(1); // The cookie: ICE has already shown that the address is the client's.
  const cipherSuites = readList(reader);
  reader.vector(1); // Compression methods.
  return { ...start, cipherSuites, extensions: readExtensions(reader) };
}

export function encodeServerHello(random: Buffer, cipherSuite: number, extensions: Extensions): Buffer {
  const start = [uint(2, DTLS_1_2), random, NO_SESSION_ID];
  return Buffer.concat([...start, uint(2, cipherSuite), NO_COMPRESSION, encodeExtensions(extensions)]);
}

export function decodeServerHello(body: Buffer): Hello {
  const reader = new ByteReader(body);
  const start = readHelloStart(reader);
  const cipherSuites = [reader.uint(2)];
  reader.uint(1); // The compression method.
  return { ...start, cipherSuites, extensions: readExtensions(reader) };
}

export function decodeCookie(helloVerifyRequest: Buffer): Buffer {
  return new ByteReader(helloVerifyRequest.subarray(2)).vector(1);
}

export function encodeCertificate(certificate: Buffer): Buffer {
  return vector(3, vector(3, certificate));
}

/** The sender's own certificate, which comes first in the chain. */
export function decodeCertificate(body: Buffer): Buffer | undefined {
  return new ByteReader(new ByteReader(body).vector(3)).each((chain) => chain.vector(3))[0];
}

export function encodeCertificateRequest(schemes: readonly number[]): Buffer {
  return Buffer.concat([RSA_AND_ECDSA_CERTIFICATES, encodeList(schemes), vector(2)]);
}

/** The signature schemes that the server accepts. */
export function decodeCertificateRequest(body: Buffer): number[] {
  const reader = new ByteReader(body);
  reader.vector(1);
  return readList(reader);
}

/** The signed part of ServerKeyExchange. */
export function encodeKeyParameters(group: number, publicKey: Buffer): Buffer {
  return Buffer.concat([uint(1, NAMED_CURVE), uint(2, group), vector(1, publicKey)]);
}

export function decodeServerKeyExchange(body: Buffer): { group: number; publicKey: Buffer; signature: Signature } {
  const reader = new ByteReader(body);
  reader.uint(1); // The curve type, which the signature covers.
  return { group: reader.uint(2), publicKey: reader.vector(1), signature: decodeSignature(reader.rest()) };
}

export function encodeSignature({ scheme, value }: Signature): Buffer {
  return Buffer.concat([uint(2, scheme), vector(2, value)]);
}

export function decodeSignature(bytes: Buffer): Signature {
  const reader = new ByteReader(bytes);
  return { scheme: reader.uint(2), value: reader.vector(2) };
}

function readHelloStart(reader: ByteReader): Pick<Hello, 'version' | 'random'> {
  const start = { version: reader.uint(2), random: reader.bytes(RANDOM_BYTES) };
  reader.vector(1); // The session id: sessions are never resumed.
  return start;
}

function readList(reader: ByteReader): number[] {
  return new ByteReader(reader.vector(2)).each((list) => list.uint(2));
}

function readExtensions(reader: ByteReader): Extensions {
  const block = new ByteReader(reader.remaining > 0 ? reader.vector(2) : EMPTY);
  return new Map(block.each((entry) => [entry.uint(2), entry.vector(2)]));
}

function encodeExtensions(extensions: Extensions): Buffer {
  return vector(2, ...[...extensions].flatMap(([type, value]) => [uint(2, type), vector(2, value)]));
}
