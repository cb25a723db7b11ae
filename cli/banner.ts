import type { RelayReport } from '../relay-node/index.ts';

const DEMO_PATH = 'live/demo';
const DEMO_TOKEN_DAYS = 30;

export interface BannerOptions {
  readonly edgeUrl: string;
  /** Where other machines reach it, if that differs. */
  readonly outsideUrl: string | undefined;
  readonly adminKey: string;
  /** A key that the user gave is not repeated, since output often ends up in a journal. */
  readonly showAdminKey: boolean;
  readonly relay: RelayReport;
}

export function describeRelay({ webrtcPort, addresses, sendPath }: RelayReport): string {
  return `UDP port ${webrtcPort} at ${addresses.join(', ')}, on the ${sendPath} send path`;
}

/** What `serve` prints once it is ready, with new tokens for a first stream. */
export async function createBanner(options: BannerOptions): Promise<string> {
  const [publish, play] = await Promise.all([demoUrls(options, 'publish'), demoUrls(options, 'play')]);
  return `
Millrace is ready at ${options.edgeUrl}${options.outsideUrl ? `, and for other machines at ${options.outsideUrl}` : ''}
Media: ${describeRelay(options.relay)}

Admin key: ${options.showAdminKey ? options.adminKey : 'the one given'}

Publish ${DEMO_PATH}
  from a browser      ${publish.publish}
  from OBS or FFmpeg  ${publish.whip}
Watch it
  in a browser        ${play.watch}
  in a WHEP player    ${play.whep}

These tokens last ${DEMO_TOKEN_DAYS} days. POST /api/v1/tokens makes others. Ctrl-C stops the server.
`;
}

async function demoUrls({ edgeUrl, adminKey }: BannerOptions, action: string): Promise<Record<string, string>> {
  const response = await fetch(`${edgeUrl}/api/v1/tokens`, {
    method: 'POST',
    headers: { Authorization: `Bearer ${adminKey}`, 'Content-Type': 'application/json' },
    body: JSON.stringify({ action, path: DEMO_PATH, expiresIn: DEMO_TOKEN_DAYS * 24 * 3600 }),
  });
  if (!response.ok) throw new Error(`The edge made no token: ${await response.text()}`);
  return ((await response.json()) as { urls: Record<string, string> }).urls;
}
