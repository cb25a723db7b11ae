import { isIPv4 } from 'node:net';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import { bytesOfAddress } from '../../shared/addresses.ts';

type Interfaces = NodeJS.Dict<Pick<NetworkInterfaceInfo, 'address'>[]>;

/** Keeps an answer far below the 8 KB that FFmpeg reads. */
export const MAX_ADVERTISED_ADDRESSES = 8;

const CONTAINER_BRIDGE =
  /^(docker|br-[\da-f]{12}|veth|virbr|cni|podman|lx[cd]br|incusbr|flannel|cali|cilium|kube-|vmnet|vboxnet)/i;
const TUNNEL = /^(tun|tap|utun|wg|tailscale|zt)/i;
const LINK_LOCAL = /^(169\.254\.|fe[89ab][\da-f]:)/i;
const PRIVATE =
  /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])\.|f[cd][\da-f]{2}:)/i;

export function isLoopback(host: string): boolean {
  return ['localhost', '::1', '[::1]'].includes(host) || (isIPv4(host) && host.startsWith('127.'));
}

/** What a socket is bound to in order to listen on all. */
export function isEveryAddress(host: string | undefined): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Not routed on the internet. */
export function isPrivate(address: string): boolean {
  return PRIVATE.test(address);
}

export function isPublic(address: string): boolean {
  return !isPrivate(address) && !isLoopback(address) && !LINK_LOCAL.test(address) && !/^[0.:]+$/.test(address);
}

/** Every address of this machine that can be bound without naming an interface. */
export function localAddresses(interfaces: Interfaces = networkInterfaces()): string[] {
  return [...new Set(listAddresses(interfaces).map(({ address }) => address))];
}

/**
 * The addresses that other machines may reach, best first. FFmpeg tries only the first, so IPv4 comes before IPv6;
 * then physical interfaces come before tunnels, and public addresses before private ones.
 */
export function reachableAddresses(interfaces: Interfaces = networkInterfaces()): string[] {
  const rank = ({ name, address }: { name: string; address: string }): number =>
    (isIPv4(address) ? 0 : 4) + (TUNNEL.test(name) ? 2 : 0) + (isPrivate(address) ? 1 : 0);
  const usable = listAddresses(interfaces).filter(
    ({ name, address }) => !isLoopback(address) && !CONTAINER_BRIDGE.test(name),
  );
  return [...new Set(usable.sort((a, b) => rank(a) - rank(b)).map(({ address }) => address))];
}

/** An address of NAT comes first. One that the machine has keeps its place. */
export function withOutside(outside: string | undefined, own: readonly string[]): string[] {
  return outside === undefined || own.includes(outside) ? [...own] : [outside, ...own];
}

/** The 4 or 16 bytes of an address in the form that sockets report. */
export function addressBytes(address: string): Buffer {
  return Buffer.from(bytesOfAddress(address));
}

/** An IPv6 address as a URL has it, in the form that sockets take. */
export function withoutBrackets(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

function listAddresses(interfaces: Interfaces): { name: string; address: string }[] {
  return Object.entries(interfaces)
    .flatMap(([name, entries = []]) => entries.map(({ address }) => ({ name, address })))
    .filter(({ address }) => !LINK_LOCAL.test(address));
}
