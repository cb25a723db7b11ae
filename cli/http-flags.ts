// The flags for a relay's own HTTP: HLS, DASH, FLV and its metrics.
import { z } from 'zod';
import { withoutBrackets } from '../relay-node/net/addresses.ts';
import { DEFAULT_HTTP_PORT, DEFAULT_HTTPS_PORT, httpUrlSchema } from '../relay-node/options.ts';
import type { HttpOptions } from '../relay-node/servers/http/server.ts';
import { type Flags, type FlagValues, wholeNumber } from './flags.ts';

/** A further worker's ports lie this far above its WebRTC port. */
export const WORKER_HTTP_OFFSETS = { http: 300, https: 400 } as const;
const WORKER_VARIABLE = '{worker}';

export const httpFlags = {
  httpPort: {
    value: 'port',
    help: "port for HLS, DASH and FLV, and on --host for the relay's own /metrics",
    default: `${DEFAULT_HTTP_PORT}`,
    schema: wholeNumber(0, 65_535),
  },
  httpsPort: {
    value: 'port',
    help: 'the same over TLS, if there is a --tls-cert',
    default: `${DEFAULT_HTTPS_PORT}`,
    schema: wholeNumber(0, 65_535),
  },
  httpUrl: {
    value: 'url',
    help: `where viewers reach --http-port through a proxy or a CDN; ${WORKER_VARIABLE} is the number of the worker`,
    schema: z
      .string()
      .superRefine((text, context) => {
        for (const { message } of httpUrlSchema.safeParse(urlOfWorker(text, 1)).error?.issues ?? [])
          context.addIssue(message);
      })
      .optional(),
  },
} as const satisfies Flags;

type Values = FlagValues<typeof httpFlags> & { readonly host: string };

/** `listenerHost` is the address of the relay's other ports for media, if they are not on all. */
export function httpOf({ host, httpPort, httpsPort, httpUrl }: Values, listenerHost: string | undefined): HttpOptions {
  const publicUrl = httpUrl && urlOfWorker(httpUrl, 1);
  return {
    host: withoutBrackets(host),
    viewerHost: listenerHost ?? '::',
    port: httpPort,
    securePort: httpsPort,
    publicUrl,
  };
}

/** Nothing if viewers come through a proxy that leads only to the first. */
export function httpOfWorker(
  first: HttpOptions,
  { httpUrl }: Values,
  worker: number,
  webrtcPort: number,
): HttpOptions | undefined {
  if (httpUrl && !httpUrl.includes(WORKER_VARIABLE)) return undefined;
  const above = (offset: number): number =>
    first.port === 0 || webrtcPort === 0 || webrtcPort + offset > 65_535 ? 0 : webrtcPort + offset;
  const { http, https } = WORKER_HTTP_OFFSETS;
  return { ...first, port: above(http), securePort: above(https), publicUrl: httpUrl && urlOfWorker(httpUrl, worker) };
}

function urlOfWorker(template: string, worker: number): string {
  return template.replaceAll(WORKER_VARIABLE, `${worker}`);
}
