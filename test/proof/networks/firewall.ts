// Clients are in this process's namespace, and servers in a second one, behind a firewall. Neither has any other link.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { networkInterfaces, tmpdir } from 'node:os';
import { join } from 'node:path';

export const RELAY = { address: '10.78.0.2', name: 'relay.test' };
export const CLIENT_ADDRESS = '10.78.0.1';
/** Goes in front of a command. */
export const BEHIND_FIREWALL = ['ip', 'netns', 'exec', 'relay'];

function execute(launcher, line, input) {
  const [command, ...args] = [...launcher, ...line.split(' ')];
  return execFileSync(command, args, { input, encoding: 'utf8' });
}

/** Only for a process with network and mount namespaces of its own. */
export function buildNetwork() {
  if (Object.keys(networkInterfaces()).length > 0) throw new Error('This network namespace is not new.');
  const hosts = join(tmpdir(), 'hosts');
  writeFileSync(hosts, `127.0.0.1 localhost\n${RELAY.address} ${RELAY.name}\n`);
  execute([], `mount --bind ${hosts} /etc/hosts`);
  execute([], 'mount -t tmpfs tmpfs /run');
  execute([], 'ip -batch -', 'netns add relay\nlink add eth0 type veth peer name eth0 netns relay');
  const up = (address) => `link set lo up\naddress add ${address}/24 dev eth0\nlink set eth0 up`;
  execute(BEHIND_FIREWALL, 'ip -batch -', up(RELAY.address));
  // A browser gathers on the interface of its default route.
  execute([], 'ip -batch -', `${up(CLIENT_ADDRESS)}\nroute add default via ${RELAY.address}`);
}

export const isListening = (tcpPort) => execute(BEHIND_FIREWALL, `ss -Hltn sport ${tcpPort}`) !== '';

/** Drops all that clients send, but for what these nftables matches let in. */
export function allowOnly(...matches) {
  const rules = [...matches.map((match) => `${match} accept`), 'iifname eth0 drop'].join('; ');
  const table = `table inet wall { chain in { type filter hook input priority 0; ${rules}; }; }`;
  execute(BEHIND_FIREWALL, 'nft -f -', `flush ruleset\n${table}`);
}
