// What a listener answers (draft-sharabayko-srt §4.3.1). Only an acceptance can be longer than 64 bytes.
import { unlessMalformed } from '../malformed.ts';
import { extensionFlags, type Handshake, SRT_MAGIC } from './handshake.ts';
import { deriveKek, type Keys, parseKeyMaterial, unwrapKeys } from './key-material.ts';
import { type Agreement, liveCapabilities } from './negotiation.ts';
import { MAX_RECEIVE_PACKETS } from './receiver.ts';
import { REJECTION, toHandshakeType } from './rejection.ts';

/** It names no key length, because the passphrase is not known until the streamid is. */
export function inductionResponse(request: Handshake, cookie: number): Handshake {
  return { ...request, version: 5, encryptionField: 0, extensionField: SRT_MAGIC, cookie, extensions: {} };
}

export function rejectionResponse(request: Handshake, code: number): Handshake {
  return { ...request, type: toHandshakeType(code), extensions: {} };
}

export function conclusionResponse(request: Handshake, agreement: Agreement): Handshake {
  const extensions = {
    isResponse: true,
    capabilities: liveCapabilities(agreement.receiveLatencyMs, agreement.sendLatencyMs),
    keyMaterial: request.extensions.keyMaterial,
  };
  return {
    ...request,
    encryptionField: (agreement.keys?.kek.key.length ?? 0) / 8,
    extensionField: extensionFlags(extensions),
    mtuBytes: agreement.mtuBytes,
    flowWindowPackets: MAX_RECEIVE_PACKETS,
    socketId: agreement.socketId,
    extensions,
  };
}

/** The caller's keys, nothing if neither side encrypts, or else the code to reject it with. */
export function callersKeys({ extensions }: Handshake, passphrase: string | undefined): Keys | undefined | number {
  const { keyMaterial } = extensions;
  if (!keyMaterial && !passphrase) return undefined;
  if (!keyMaterial || !passphrase) return REJECTION.unsecure;
  const material = unlessMalformed(() => parseKeyMaterial(keyMaterial));
  if (!material) return REJECTION.crypto;
  return unwrapKeys(material, deriveKek(passphrase, material.salt, material.keyBytes)) ?? REJECTION.badSecret;
}
