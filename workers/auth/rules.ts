// The rules of an app that need no credential. They are applied at admission, and again whenever they change.
import { isInRanges } from '../../shared/addresses.ts';
import type { App } from '../../shared/config/app.ts';
import { renditionNamed } from '../../shared/config/streams.ts';
import { entryOf } from '../../shared/config/tables.ts';
import type { Action } from '../../shared/grant.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { StreamAddress } from '../../shared/stream-path.ts';

export function objectionTo(app: App, action: Action, protocol: string, address: string): EndReason | undefined {
  const { protocols, allow, deny } = app[action];
  if (protocols && !protocols.some((name) => name === protocol)) {
    return { code: 'protocol-denied', detail: `This app does not let clients ${action} by ${protocol.toUpperCase()}.` };
  }
  if (isInRanges(address, deny) || (allow && !isInRanges(address, allow))) {
    return { code: 'address-denied', detail: `This app does not let ${address} ${action}.` };
  }
  return undefined;
}

/** Why nobody may publish under this name, if it is that of a channel. */
export function objectionToName({ channels }: App, { stream }: StreamAddress): EndReason | undefined {
  const detail = 'In this app, that name is a channel, which is made of other streams. Publish under another name.';
  return entryOf(channels, stream) && { code: 'channel-name', detail };
}

export function requirePublishableName(app: App, address: StreamAddress): void {
  requireOwnName(app, address);
  const objection = objectionToName(app, address);
  if (objection) throw new Refusal('conflict', objection.detail, objection.code);
}

/** Throws if the name is that of a rendition, since nobody could play a stream that had it. */
export function requireOwnName(app: App, { stream }: StreamAddress): void {
  const { key } = renditionNamed(app, stream) ?? {};
  if (!key) return;
  const detail = `In this app, that name is the rendition "${key}" of another stream. Use a name of another form.`;
  throw new Refusal('conflict', detail, 'rendition-name');
}

export function allowsOrigin({ corsOrigins }: App, origin: string): boolean {
  return corsOrigins.some((allowed) => {
    const [start = '', end] = allowed.split('*');
    return end === undefined ? origin === allowed : origin.startsWith(start) && origin.endsWith(end);
  });
}
