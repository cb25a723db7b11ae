import { app } from './app.ts';

export { FleetObject } from './objects/fleet-object.ts';
export { RelayObject } from './objects/relay-object.ts';
export { StreamObject } from './objects/stream-object.ts';

export default { fetch: app.fetch };
