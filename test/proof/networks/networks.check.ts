// Runs `inside.ts` in namespaces of its own, which end with it.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { opensslPem } from '../../harness/certificates.ts';
import { scratch, scratchFile } from '../../harness/per-test.ts';
import { ROOT, run } from '../../harness/process.ts';
import { RELAY } from './firewall.ts';

const UNSHARE = '--pdeathsig KILL unshare --net --pid --mount --mount-proc --fork --kill-child'.split(' ');
const PACKAGES = { ip: 'iproute2', nft: 'nftables', turnserver: 'coturn', turnutils_uclient: 'coturn' };

test('browsers and coturn get through firewalls', { timeout: 900_000 }, async () => {
  for (const [command, name] of Object.entries(PACKAGES))
    expect(() => execFileSync('sh', ['-c', `command -v ${command}`]), `install ${name}`).not.toThrow();
  const pem = scratchFile('both.pem', opensslPem('ec', `DNS:${RELAY.name}`));
  const vitest = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--reporter=verbose'];
  const chosen = ['--config', join(import.meta.dirname, 'vitest.config.ts'), '-t', process.env.PROOF_ONLY ?? ''];
  const env = { NODE_EXTRA_CA_CERTS: pem, TMPDIR: scratch() };
  const inside = run('setpriv', [...UNSHARE, process.execPath, ...vitest, ...chosen], { env });
  onTestFinished(() => inside.stop('SIGKILL'));
  for (const name of ['stdout', 'stderr']) inside.child[name].pipe(process[name]);
  expect(await inside.exited).toBe(0);
});
