// The rules of an app that need no credential. They are applied at admission, and again whenever they change.
import { isInRanges } from '../../shared/addresses.ts';
import type { App } from '../../shared/config/app.ts';
import type { Action } from '../../shared/grant.ts';
import type { EndReason } from '../../shared/reasons.ts';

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

export function allowsOrigin({ corsOrigins }: App, origin: string): boolean {
  return corsOrigins.some((allowed) => {
    const [start = '', end] = allowed.split('*');
    return end === undefined ? origin === allowed : origin.startsWith(start) && origin.endsWith(end);
  });
}
