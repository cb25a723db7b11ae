// JWTs and signed policies as an operator's own server would make them, without the libraries that the edge uses.
import { createHmac, generateKeyPairSync, sign } from 'node:crypto';

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

export const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;

function jwt(header, claims, signatureOf) {
  const signed = `${encode(header)}.${encode({ exp: inSeconds(600), ...claims })}`;
  return `${signed}.${signatureOf(Buffer.from(signed)).toString('base64url')}`;
}

export function secretJwt(secret, claims, header) {
  return jwt({ alg: 'HS256', ...header }, claims, (data) => createHmac('sha256', secret).update(data).digest());
}

export function unsignedJwt(claims) {
  return jwt({ alg: 'none' }, claims, () => Buffer.alloc(0));
}

const KEY_TYPES = {
  RS256: ['rsa', { modulusLength: 2048 }],
  ES256: ['ec', { namedCurve: 'P-256' }],
  EdDSA: ['ed25519', {}],
};

export function jwtIssuer(alg, kid) {
  const { publicKey, privateKey } = generateKeyPairSync(...KEY_TYPES[alg]);
  const signatureOf = (data) =>
    sign(alg === 'EdDSA' ? null : 'sha256', data, { key: privateKey, dsaEncoding: 'ieee-p1363' });
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    pem: publicKey.export({ format: 'pem', type: 'spki' }),
    issue: (claims) => jwt({ alg, kid }, claims, signatureOf),
  };
}

/** `url` must have its port written. */
export function signPolicy(secret, url, policy = {}) {
  const withPolicy = `${url}${url.includes('?') ? '&' : '?'}policy=${encode({ url_expire: Date.now() + 600_000, ...policy })}`;
  return `${withPolicy}&signature=${createHmac('sha1', secret).update(withPolicy).digest('base64url')}`;
}
