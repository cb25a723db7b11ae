// An edge that decides nothing: it admits everyone where they ask, and builds the cascade that it is told to.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { HOP_ID_BYTES, HOP_KEY_BYTES } from '../../shared/cascade.ts';
import { LINK_VERSION } from '../../shared/fleet.ts';
import { PING, PONG, relayMessageSchema } from '../../shared/link.ts';
import { settle, unwrap } from '../../shared/refusal.ts';

export const PATH = 'live/cam';
const hex = (bytes) => randomBytes(bytes).toString('hex');
export const newHop = () => ({ id: hex(HOP_ID_BYTES), key: hex(HOP_KEY_BYTES) });

/** `settings` are those of every stream. */
export async function standInEdge(settings = {}) {
  const relays = new Map();
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const [, knocker] = /^\/link\/v1\/(.+)\/admissions$/.exec(request.url) ?? [];
    const [, id, action, path] = /^\/(.+?)\/(publish|play)\/(.+)/.exec(request.url) ?? [];
    if (knocker) return response.end(JSON.stringify(await settle(() => admit(relayOf(knocker), JSON.parse(body)))));
    if (!id) return response.writeHead(404).end('Not found');
    const params = { ...settings, sessionId: hex(8), path, offer: body };
    const outcome = await settle(() => relayOf(id).ask(`webrtc.${action}`, params));
    response
      .writeHead(outcome.ok ? 201 : 422, { Location: `${url}/sessions` })
      .end(outcome.value?.answer ?? outcome.code);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const sockets = new WebSocketServer({ server, verifyClient: () => !edge.isAway });

  async function admit(relay, { sessionId, wish }) {
    relay.wishes.push(wish);
    const action = wish.streamId?.includes('m=publish') ? 'publish' : wish.action;
    const params = { ...settings, sessionId, path: PATH, action, protocol: wish.form, srt: { latencyMs: 120 } };
    await relay.ask('session.open', params);
  }

  /** What the edge knows of a relay, which need not have linked yet. */
  function relayOf(id) {
    if (relays.has(id)) return relays.get(id);
    const relay = {
      ...{ id, hellos: [], notices: [], events: [], wishes: [], replies: new Map(), linked: Promise.withResolvers() },
      ...{ whip: `${url}/${id}/publish/${PATH}`, whep: `${url}/${id}/play/${PATH}` },
      /** Rejects with the relay's refusal. */
      async ask(method, params = { path: PATH }) {
        const request = { type: 'request', id: hex(8), method, params };
        relay.socket.send(JSON.stringify(request));
        return unwrap(await new Promise((resolve) => relay.replies.set(request.id, resolve)));
      },
    };
    return relays.set(id, relay).get(id);
  }

  sockets.on('connection', (socket, request) => {
    const relay = Object.assign(relayOf(request.url.split('/').at(-1)), { socket });
    socket.on('message', (data) => {
      if (`${data}` === PING) return socket.send(PONG);
      const message = relayMessageSchema.parse(JSON.parse(data));
      if (message.type === 'reply') relay.replies.get(message.id)?.(message.outcome);
      if (message.type === 'copy') relay.notices.push(message);
      if (message.type === 'hello') relay.hellos.push(message.publishing);
      if (message.type !== 'events') return;
      relay.events.push(...message.events);
      socket.send(JSON.stringify({ type: 'ack', through: message.events.at(-1).id }));
    });
    const welcome = { version: LINK_VERSION, address: '127.0.0.1', reportIntervalMs: 0 };
    void Promise.all([relay.ask('relay.welcome', welcome), relay.ask('events.start', {})]).then(relay.linked.resolve);
  });

  const edge = {
    url,
    relayOf,
    isAway: false,
    /** `door` replaces parts of what the parent answers. Resolves with the hop's id. */
    async attach(child, parent, door = {}) {
      const hop = newHop();
      const offered = await parent.ask('cascade.offer', { path: PATH, hop, to: child.id });
      const from = { ...offered, ...door, relay: parent.id };
      await child.ask('cascade.pull', { path: PATH, settings: { ...settings, path: PATH }, hop, from });
      return hop.id;
    },
    dropLinks() {
      for (const socket of sockets.clients) socket.terminate();
    },
    close() {
      edge.dropLinks();
      server.close().closeAllConnections();
    },
  };
  return edge;
}

/** For a relay that is on loopback alone, and takes SRT and RTMP. */
export function relayOptions(edgeUrl, id) {
  const listeners = ['srt', 'rtmp'].map((protocol) => ({ protocol, port: 0 }));
  const loopback = { publicAddresses: ['127.0.0.1'], mediaHost: '127.0.0.1' };
  return { id, edgeUrl, joinToken: 'token', webrtcPort: 0, listeners, ...loopback };
}

export const portOf = ({ listeners }, wanted) => listeners.find(({ protocol }) => protocol === wanted).port;
