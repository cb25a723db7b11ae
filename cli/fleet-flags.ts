// The flags by which a relay takes its place among others.
import { z } from 'zod';
import { withoutBrackets } from '../relay-node/net/addresses.ts';
import { DEFAULT_DRAIN_SECONDS, settingsSchema } from '../relay-node/options.ts';
import { MAX_DRAIN_SECONDS, MAX_WORKERS, positionSchema, regionSchema } from '../shared/fleet.ts';
import { type Flags, wholeNumber } from './flags.ts';

const STUN_PORT = 3478;
const DEGREES = '\\s*([-+]?\\d+(?:\\.\\d+)?)\\s*';

const positionFlag = z
  .string()
  .regex(new RegExp(`^${DEGREES},${DEGREES}$`), 'must be a latitude and a longitude in degrees, such as 48.9,2.4')
  .transform((text) => text.split(',').map(Number))
  .transform(([latitude = 0, longitude = 0]) => ({ latitude, longitude }))
  .pipe(positionSchema);

const HOST_AND_PORT = /^(?:stun:)?([\w.-]+|\[[\da-f:]+\])(?::(\d{1,5}))?$/i;
const stunServerFlag = z
  .string()
  .regex(HOST_AND_PORT, 'must be host:port, with an IPv6 address in brackets')
  .transform((text) => {
    const [, host = '', port = STUN_PORT] = HOST_AND_PORT.exec(text) ?? [];
    return { host: withoutBrackets(host), port: Number(port) };
  })
  .pipe(settingsSchema.shape.stunServer.unwrap());

export const fleetFlags = {
  stunServer: {
    value: 'host:port',
    help: 'asked for the public address, if there is no --public-ip',
    schema: stunServerFlag.optional(),
  },
  region: {
    value: 'name',
    help: 'relays of one region pass streams to each other first',
    schema: regionSchema.optional(),
  },
  location: {
    value: 'lat,lon',
    help: 'where the relay is; by default where Cloudflare takes it to be',
    schema: positionFlag.optional(),
  },
  workers: {
    value: 'count',
    help: 'processes that carry media; by default one for each core with relay, and 1 with serve',
    schema: wholeNumber(1, MAX_WORKERS).optional(),
  },
  workerPort: {
    value: 'port',
    help: 'further workers take the first free ports from this one up, with TURN, its TLS, HTTP and HTTPS 100, 200, 300 and 400 above',
    default: '8200',
    schema: wholeNumber(0, 65_535 - 2 * MAX_WORKERS),
  },
  drainSeconds: {
    value: 'seconds',
    help: `the most that SIGTERM takes to stop it; by default ${DEFAULT_DRAIN_SECONDS} with relay, and 0 with serve`,
    schema: wholeNumber(0, MAX_DRAIN_SECONDS).optional(),
  },
} as const satisfies Flags;
