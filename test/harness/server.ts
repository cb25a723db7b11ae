import { join } from 'node:path';
import { createClient } from '../../shared/api/client.ts';
import { ROOT, run, temporaryDirectory } from './process.ts';

export const MAIN = join(ROOT, 'dist/cli/main.js');
export const JOIN_TOKEN = 'join-token-for-tests';
const ON_FREE_PORTS = {
  MILLRACE_PORT: '0',
  MILLRACE_HTTP_PORT: '0',
  MILLRACE_HTTPS_PORT: '0',
  MILLRACE_WEBRTC_PORT: '0',
  MILLRACE_TURN_PORT: '0',
  MILLRACE_SRT_PORT: '0',
  MILLRACE_RTMP_PORT: '0',
  MILLRACE_RTSP_PORT: '0',
  MILLRACE_MEDIA_HOST: '127.0.0.1',
  MILLRACE_PUBLIC_IP: '127.0.0.1',
  MILLRACE_WORKERS: '1',
  MILLRACE_DRAIN_SECONDS: '0',
};

/** The command sets flags of V8, so it would find nothing of use in the cache of other programs, nor they in its own. */
const OWN_CACHE = process.env.NODE_COMPILE_CACHE && { NODE_COMPILE_CACHE: `${process.env.NODE_COMPILE_CACHE}/command` };

let streamCount = 0;

/** A stream name that no other test has used. */
export function newPath() {
  return `live/test-${++streamCount}`;
}

/** Runs the built command. `launcher` goes in front of it, as `taskset` does. */
export function millrace(args, { env = {}, launcher = [], ...options } = {}) {
  const [command, ...rest] = [...launcher, process.execPath, MAIN, ...args];
  return run(command, rest, { ...options, env: { ...ON_FREE_PORTS, ...OWN_CACHE, ...env } });
}

/** `millrace serve` on free loopback ports, with a data directory of its own unless one is given. */
export async function startServer(args = [], options = {}) {
  const server = await startCommand('serve', args, options);
  return { ...server, webrtcPort: Number(/UDP port (\d+)/.exec(server.output.stdout)[1]) };
}

/** A command that runs an edge, once it is ready, with the means to use its API. */
export async function startCommand(command, args, { dataDir, ...options }) {
  const temporary = temporaryDirectory();
  const serve = millrace(
    [command, '--data-dir', dataDir ?? temporary.path, '--join-token', JOIN_TOKEN, ...args],
    options,
  );
  serve.exited.then(temporary.remove);
  const [, url, adminKey] = await serve.printed(/ready at ([^\s,]+)[\s\S]*\nAdmin key: (.+)\n[\s\S]*Ctrl-C/);
  const authorization = `Bearer ${adminKey}`;
  const client = createClient({ url, key: adminKey });

  async function api(path, body) {
    const init = body && { method: 'POST', body: JSON.stringify(body) };
    const response = await fetch(`${url}/api/v1${path}`, {
      ...init,
      headers: { authorization, 'content-type': 'application/json' },
    });
    return response.json();
  }
  const issue = (action, path, expiresIn = 3600) => api('/tokens', { action, path, expiresIn });
  const log = () =>
    serve.output.stderr
      .split('\n')
      .filter((line) => /^\{.*\}$/.test(line))
      .map((line) => JSON.parse(line));

  return {
    ...serve,
    url,
    adminKey,
    dataDir: dataDir ?? temporary.path,
    api,
    client,
    issue,
    log,
    /** Adds an app that no other test has used, and returns its name. */
    async newApp(body = {}) {
      const name = `app-${++streamCount}`;
      await client.putApp({ name, body });
      return name;
    },
    setApp: (name, body) => client.putApp({ name, body, ifMatch: '*' }),
    /** What is on record of the ends of sessions, newest first. */
    reasons: async (query) =>
      (await client.listEndings(query)).items.map(({ action, reason }) => `${action} ${reason}`),
    /** A new stream name, with every URL for it. */
    async newStream(path = newPath()) {
      const [publish, play] = await Promise.all([issue('publish', path), issue('play', path)]);
      return { path, ...publish.urls, ...play.urls };
    },
    /** A stream in a new app with these settings. */
    async streamIn(settings) {
      return this.newStream(`${await this.newApp(settings)}/cam`);
    },
    sessions: async (path) => (await api(`/sessions?path=${path}`)).items,
    dropped: async () => (await api('/relays')).items[0].dropped,
    /** The reasons that the log gives for the ends of this stream's sessions. */
    endings: (path) =>
      log()
        .filter((line) => line.path === path && line.reason)
        .map(({ action, reason }) => `${action} ${reason}`),
  };
}

/** `millrace relay`, once the edge has accepted it. */
export async function startRelayProcess(edgeUrl, id, args = [], options = {}) {
  const temporary = temporaryDirectory();
  const env = { MILLRACE_DATA_DIR: temporary.path, MILLRACE_JOIN_TOKEN: JOIN_TOKEN, ...options.env };
  const relay = millrace(['relay', '--edge', edgeUrl, '--relay-id', id, ...args], { ...options, env });
  relay.exited.then(temporary.remove);
  await relay.printed(/UDP port/);
  while (!relay.output.stderr.includes('linked to the edge')) {
    const more = new Promise((resolve) => relay.child.stderr.once('data', resolve));
    if (typeof (await Promise.race([more, relay.exited])) === 'number') throw new Error(relay.output.stderr);
  }
  return relay;
}
