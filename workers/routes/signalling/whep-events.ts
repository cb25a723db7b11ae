// A session's news as the events of WHEP's drafts 00 to 02, and their way of choosing a layer.
import { z } from 'zod';
import { type LayerChoice, layerChoiceSchema } from '../../../shared/layers.ts';
import { type SessionNews, type Topic, UNSEEN_END, type VideoState } from '../../../shared/session-news.ts';

/** With the topic that each needs. */
const TOPICS = {
  active: 'active',
  inactive: 'active',
  layers: 'layers',
  viewercount: 'viewers',
  reconnect: null,
} as const;

export type EventName = keyof typeof TOPICS;
export const EVENT_NAMES = Object.keys(TOPICS) as EventName[];

export interface WhepEvent {
  readonly event: EventName;
  readonly data: object;
}

/** The ends after which a new session is likely to fare better. */
const WORTH_RECONNECTING = ['shutdown', 'relay-revoked', 'replaced', UNSEEN_END];

export function topicsFor(names: readonly EventName[]): Topic[] {
  return [...new Set(names.flatMap((name) => TOPICS[name] ?? []))];
}

/** The events for one subscriber. It is told nothing twice in a row. */
export class EventTeller {
  readonly #names: readonly EventName[];
  readonly #last = new Map<Topic | null, string>();

  /** The drafts forbid an `inactive` at the start, but a client that resumes may have missed one. */
  constructor(names: readonly EventName[], isResumed: boolean) {
    this.#names = names;
    if (!isResumed) this.#isNew({ event: 'inactive', data: {} });
  }

  eventsOf({ active, layers, viewers, leaving, ended = '' }: SessionNews): WhepEvent[] {
    const events: WhepEvent[] = [];
    if (active !== undefined) events.push({ event: active ? 'active' : 'inactive', data: {} });
    if (layers) events.push({ event: 'layers', data: describeLayers(layers) });
    if (viewers !== undefined) events.push({ event: 'viewercount', data: { viewercount: viewers } });
    if (leaving || WORTH_RECONNECTING.includes(ended)) events.push({ event: 'reconnect', data: {} });
    return events.filter((event) => this.#isNew(event) && this.#names.includes(event.event));
  }

  #isNew(event: WhepEvent): boolean {
    const [topic, text] = [TOPICS[event.event], JSON.stringify(event)];
    if (this.#last.get(topic) === text) return false;
    this.#last.set(topic, text);
    return true;
  }
}

/** `current`, `automatic` and a layer's `name` are not in the drafts. */
export function describeLayers({ section, layers, current, automatic }: VideoState): object {
  const ranked = layers.map((layer, place) => ({ ...layer, simulcastIdx: layers.length - 1 - place }));
  const encodings = (active: boolean): object[] =>
    ranked
      .filter((layer) => layer.active === active)
      .map(({ id, name, simulcastIdx, bitrate, width, height }) => ({
        id,
        name,
        simulcastIdx,
        bitrate,
        width,
        height,
      }));
  const choices = ranked
    .filter(({ active }) => active)
    .flatMap(({ id, simulcastIdx, bitrate, width, height, temporalLayers = 1 }) =>
      Array.from({ length: temporalLayers }, (_, dropped) => ({
        ...{ encodingId: id, simulcastIdx, spatialLayerId: 0, temporalLayerId: temporalLayers - 1 - dropped },
        ...{ bitrate: dropped === 0 ? bitrate : undefined, width, height },
      })),
    );
  return { [section]: { active: encodings(true), inactive: encodings(false), layers: choices, current, automatic } };
}

const { layer, maxTemporalLayer } = layerChoiceSchema.shape;
/** Players write a rid that is a number either way, and an empty one for none. */
const layerName = z
  .preprocess((value) => (typeof value === 'number' ? `${value}` : value || undefined), layer)
  .optional();
const unsupported = z.never('is not supported. Choose a layer by its encodingId').optional();

/** There is one video section, and its spatial layers are not told apart, so what chooses among those is ignored. */
export const layerRequestSchema = z.object({
  encodingId: layerName,
  rid: layerName,
  maxTemporalLayerId: maxTemporalLayer,
  temporalLayerId: maxTemporalLayer,
  maxWidth: unsupported,
  maxHeight: unsupported,
});

export function choiceOf(request: z.infer<typeof layerRequestSchema>): LayerChoice {
  const { encodingId, rid, maxTemporalLayerId, temporalLayerId } = request;
  return { layer: encodingId ?? rid, maxTemporalLayer: maxTemporalLayerId ?? temporalLayerId };
}
