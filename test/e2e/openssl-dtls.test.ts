// DTLS against OpenSSL's own client and server, which print the keys that they export.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { DtlsConnection } from '../../relay-node/protocols/dtls/connection.ts';
import { fingerprintOf, generateIdentity, loadIdentity } from '../../relay-node/protocols/dtls/identity.ts';
import { findTool } from '../../scripts/test-tools.ts';
import { opensslPem } from '../harness/certificates.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { run, temporaryDirectory } from '../harness/process.ts';

const directory = temporaryDirectory();
afterAll(directory.remove);

const PEM = { ec: opensslPem('ec'), rsa: opensslPem('rsa:4096') };
const EXPORT =
  '-dtls1_2 -mtu 500 -use_srtp SRTP_AES128_CM_SHA1_80 -keymatexport EXTRACTOR-dtls_srtp -keymatexportlen 60';

describe.each([
  ['ECDSA', 'ec', ''],
  ['ECDSA and X25519', 'ec', '-groups X25519:P-256'],
  ['RSA-4096', 'rsa', ''],
  ['RSA-4096 with PSS', 'rsa', '-sigalgs rsa_pss_rsae_sha256 -groups X25519'],
])('%s', (_, key, extra) => {
  test.each(['client', 'server'])('as the %s, it exports the keys that OpenSSL does', async (role) => {
    const file = join(directory.path, `${key}.pem`);
    writeFileSync(file, PEM[key]);
    const theirs = loadIdentity(PEM[key], PEM[key]);
    const socket = await loopbackSocket();
    const command =
      role === 'server'
        ? `s_client -connect 127.0.0.1:${socket.address().port}`
        : 's_server -accept 127.0.0.1:0 -Verify 1';
    const openssl = run(findTool('openssl'), [...`${command} ${EXPORT} ${extra}`.trim().split(' '), '-cert', file]);
    let peerPort = role === 'client' ? Number((await openssl.printed(/ACCEPT .*:(\d+)\n/))[1]) : undefined;

    const connected = Promise.withResolvers();
    const sizes = [];
    const identity = key === 'rsa' ? theirs : generateIdentity();
    const connection = new DtlsConnection(
      { role, identity, fingerprints: [fingerprintOf(theirs.certificate)], srtpProfiles: ['AES_CM_128_HMAC_SHA1_80'] },
      {
        onDatagram: (datagram) => sizes.push(datagram.length) && socket.send(datagram, peerPort, '127.0.0.1'),
        onConnected: connected.resolve,
        onClosed: (failure) => connected.reject(new Error(failure)),
      },
    );
    socket.on('message', (datagram, remote) => {
      peerPort = remote.port;
      connection.receive(datagram, performance.now());
    });
    const timer = setInterval(() => connection.handleTimeout(performance.now()), 20);
    onTestFinished(() => {
      clearInterval(timer);
      socket.close();
      return openssl.stop();
    });
    connection.start(performance.now());

    const { local, remote } = await connected.promise;
    const [client, server] = role === 'client' ? [local, remote] : [remote, local];
    const [, exported] = await openssl.printed(/Keying material: (\w+)\n/);
    expect(Buffer.from(exported, 'hex')).toEqual(Buffer.concat([client.key, server.key, client.salt, server.salt]));
    expect(Math.max(...sizes)).toBeLessThanOrEqual(1200);
  });
});
