import { SHOWINGS_PATH, type Showing } from '../../shared/files.ts';
import { KNOCK_PATH, type Knock, knockReplySchema } from '../../shared/knock.ts';
import { Refusal, unwrap } from '../../shared/refusal.ts';
import type { EdgeAccess } from '../net/edge-access.ts';

/** Longer than an admission webhook and then a relay may take. */
const TIMEOUT_MS = 12_000;

/** Asks the edge about a connection. Rejects with its refusal, or with one that says why it gave no answer. */
export function askEdge(edge: EdgeAccess, knock: Knock): Promise<void> {
  return post(edge, KNOCK_PATH, knock);
}

/** The same, of a stream that plays once. */
export function askToShow(edge: EdgeAccess, showing: Showing): Promise<void> {
  return post(edge, SHOWINGS_PATH, showing);
}

async function post(edge: EdgeAccess, path: string, question: object): Promise<void> {
  const response = await fetch(edge.urlOf(path), {
    method: 'POST',
    headers: { authorization: edge.authorization, 'content-type': 'application/json' },
    body: JSON.stringify(question),
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => undefined);
  const { data } = knockReplySchema.safeParse(await response?.json().catch(() => undefined));
  if (data) return data.ok ? undefined : unwrap(data);
  const fault = !response
    ? 'cannot reach its edge'
    : response.status === 404
      ? 'has an edge that is too old for this protocol'
      : `got status ${response.status} from its edge`;
  throw new Refusal('relay-unreachable', `The relay ${fault}. Try again shortly.`);
}
