// Requests with what `fetch` will not choose: the Host header, the address that they come from, and whom to trust.
import { once } from 'node:events';
import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { makeOffer } from './offers.ts';

export async function send(url, { body, from, ...options } = {}) {
  const request = url.startsWith('https') ? tlsRequest : plainRequest;
  const [response] = await once(request(url, { localAddress: from, agent: false, ...options }).end(body), 'response');
  const reply = { status: response.statusCode, headers: response.headers };
  if (reply.headers['content-type']?.includes('event-stream')) {
    response.destroy();
    return reply;
  }
  const received = await text(response);
  return {
    ...reply,
    text: received,
    json: /json/.test(reply.headers['content-type']) ? JSON.parse(received) : undefined,
  };
}

/** Posts an offer that suits any endpoint, and ends the session again if there is one. */
export async function knock(url, { token, headers, from, ca } = {}) {
  const options = { from, ca };
  const own = { 'Content-Type': 'application/sdp', ...(token && { Authorization: `Bearer ${token}` }), ...headers };
  const reply = await send(url, { ...options, method: 'POST', headers: own, body: makeOffer('sendrecv') });
  const { location } = reply.headers;
  if (location) await send(new URL(new URL(location).pathname, url).href, { ...options, method: 'DELETE' });
  return { ...reply, verdict: reply.status === 201 ? 'admitted' : `${reply.status} ${reply.json?.reason}` };
}

export const verdictOf = async (url, options) => (await knock(url, options)).verdict;
