import type { RelayReport } from '../relay-node/index.ts';
import { hostAndPort } from '../relay-node/net/addresses.ts';
import type { Client } from '../shared/api/client.ts';
import { appSchema, methodsOf } from '../shared/config/app.ts';
import { type Action, actionSchema } from '../shared/grant.ts';
import { HTTP_PATHS } from '../shared/http-play.ts';
import { DEFAULT_APP } from '../shared/stream-path.ts';
import { relayCommandLine } from './relay-command-line.ts';

const DEMO_PATH = `${DEFAULT_APP}/demo`;
const DEMO_TOKEN_DAYS = 30;
const OTHER_PROTOCOLS = ['rtmp', 'rtmps', 'srt', 'rtsp'];

interface EdgeFacts {
  readonly edgeUrl: string;
  /** Where other machines reach it, if that differs. */
  readonly outsideUrl: string | undefined;
  /** Absent if the user gave it: output often ends up in a journal. */
  readonly adminKey: string | undefined;
}

export interface BannerOptions extends EdgeFacts {
  readonly client: Client;
  readonly relay: RelayReport;
}

export interface EdgeBannerOptions extends EdgeFacts {
  readonly isOnLoopback: boolean;
  /** Absent if the user gave it. */
  readonly joinToken: string | undefined;
}

export function describeRelay(report: RelayReport): string {
  const { webrtcPort, webrtcTcp, turn, addresses, sendPath, http, listeners = [] } = report;
  const turnPorts = new Set(turn?.urls.map((url) => url.replace(/:.*:(\d+).*/, ' $1').toUpperCase()));
  const others = listeners.map(
    ({ protocol, port, address }) => `${protocol.toUpperCase()} ${address ? hostAndPort(address, port) : port}`,
  );
  const web = [http && `HTTP ${http.port}`, http?.securePort && `HTTPS ${http.securePort}`].filter(Boolean);
  const ports = [...turnPorts, ...others, ...web].join(', ');
  const webrtc = `${webrtcTcp ? 'TCP and ' : ''}UDP port ${webrtcPort} at ${addresses.join(', ')}`;
  return `${webrtc}, on the ${sendPath} send path${ports && `; ${ports}`}`;
}

/** What `serve` prints once it is ready. */
export async function createBanner(options: BannerOptions): Promise<string> {
  return `
Millrace is ready ${describePlace(options)}
Media: ${describeRelay(options.relay)}

${describeKey(options)}

${await describeDemo(options)}${describeHelp(options)}
`;
}

/** What `edge` prints once it is ready. */
export function createEdgeBanner(options: EdgeBannerOptions): string {
  const { edgeUrl, outsideUrl, isOnLoopback, joinToken } = options;
  return `
Millrace's edge is ready ${describePlace(options)}

${describeKey(options)}

Media needs a relay. Start one on ${isOnLoopback ? 'this machine; others can join only with --host 0.0.0.0' : 'each machine'}:
  ${relayCommandLine(outsideUrl ?? edgeUrl, joinToken)}

${describeHelp(options)}
`;
}

function describePlace({ edgeUrl, outsideUrl }: EdgeFacts): string {
  return `at ${edgeUrl}${outsideUrl ? `, and for other machines at ${outsideUrl}` : ''}`;
}

function describeKey({ adminKey }: EdgeFacts): string {
  return `Admin key: ${adminKey ?? 'the one given'}`;
}

function describeHelp({ edgeUrl }: EdgeFacts): string {
  return `"millrace --help" lists the commands, and ${edgeUrl}/api/v1/docs the API.\nCtrl-C stops the server.`;
}

/** New tokens for a first stream, unless the app that they are for has been given other uses. */
async function describeDemo(options: BannerOptions): Promise<string> {
  const written = (await options.client.getConfig()).value.apps?.[DEFAULT_APP];
  const app = written && appSchema.parse(written);
  const takesTokens = (action: Action): boolean =>
    app !== undefined && methodsOf(app[action]).some((method) => method === 'token' || method === 'open');
  if (!actionSchema.options.every(takesTokens)) return '';
  const [publish, play] = await Promise.all([demoUrls(options, 'publish'), demoUrls(options, 'play')]);
  return `Publish ${DEMO_PATH}
${publish}
Watch it
${play}

These tokens last ${DEMO_TOKEN_DAYS} days. "millrace tokens create" makes others.
`;
}

/** One to a line, each after its label. */
async function demoUrls({ client, edgeUrl }: BannerOptions, action: Action): Promise<string> {
  const body = { action, path: DEMO_PATH, expiresIn: DEMO_TOKEN_DAYS * 24 * 3600, name: 'printed at start' };
  const { token, urls } = await client.createToken({ body });
  // The client reaches the edge at an inner address, and so that is the one in the token's own HTTP URLs.
  const atEdge = (route: string): string => `${edgeUrl}/${route}/${DEMO_PATH}?token=${token}`;
  const [page, webrtc] = action === 'publish' ? ['publish', 'whip'] : ['watch', 'whep'];
  const others = OTHER_PROTOCOLS.flatMap((name) =>
    urls[name] ? [line(`over ${name.toUpperCase()}`, urls[name])] : [],
  );
  const hls = action === 'play' ? [line('over HLS', `${edgeUrl}${HTTP_PATHS.hls(DEMO_PATH)}?token=${token}`)] : [];
  return [
    line('in a browser', atEdge(page)),
    line(`over ${webrtc.toUpperCase()}`, atEdge(webrtc)),
    ...hls,
    ...others,
  ].join('\n');
}

function line(label: string, url: string): string {
  return `  ${label.padEnd(13)} ${url}`;
}
