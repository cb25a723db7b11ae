import { app } from './app.ts';

export { FailureObject } from './objects/failure-object.ts';
export { FleetObject } from './objects/fleet-object.ts';
export { JournalObject } from './objects/journal-object.ts';
export { RelayObject } from './objects/relay-object.ts';
export { RetentionObject } from './objects/retention-object.ts';
export { StreamObject } from './objects/stream-object.ts';
export { TokenObject } from './objects/token-object.ts';

export default { fetch: app.fetch };
