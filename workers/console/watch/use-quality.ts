import { type Dispatch, type StateUpdater, useEffect, useState } from 'preact/hooks';
import type { Connection } from '../session/stay-connected.ts';
import { chooseLayer, followEvents, type Layers } from './session-events.ts';

/** No layer has this id. */
export const AUTOMATIC = '';

/** What the viewer picked in the menu, which outlasts a session and a change of protocol. */
export type Choice = [string | undefined, Dispatch<StateUpdater<string | undefined>>];

export interface Quality {
  readonly layers: Layers;
  /** A layer's id, or `AUTOMATIC`. */
  readonly chosen: string;
  choose(id: string): void;
}

/**
 * Nothing until the relay has listed the layers. The page's own `?layer=` goes with each offer. A choice that is made
 * here cannot, since that URL may be signed, so it is made again in each session once the layer is there.
 */
export function useQuality(
  connection: Connection | undefined,
  [picked, setPicked]: Choice,
  onReconnect: () => void,
): Quality | undefined {
  const session = connection?.state === 'connected' ? connection.location : undefined;
  const [known, setKnown] = useState<{ session: string; layers: Layers }>();
  const layers = known?.session === session ? known?.layers : undefined;

  useEffect(() => {
    if (!session) return undefined;
    const closed = new AbortController();
    followEvents(session, { onLayers: (layers) => setKnown({ session, layers }), onReconnect }, closed.signal);
    return () => closed.abort();
  }, [session]);

  const isListed = (id: string | undefined): id is string =>
    !!layers && (id === AUTOMATIC || [...layers.active, ...layers.inactive].some((layer) => layer.id === id));
  const wanted = isListed(picked) ? picked : undefined;
  useEffect(() => {
    if (!session || wanted === undefined) return;
    // If it fails, the menu goes back to showing what the relay does.
    const forget = (): void => setPicked((last) => (last === wanted ? undefined : last));
    void chooseLayer(session, wanted || undefined).then((isDone) => isDone || forget());
  }, [session, wanted]);

  if (!layers) return undefined;
  return {
    layers,
    chosen: wanted ?? (layers.automatic ? AUTOMATIC : (layers.current ?? AUTOMATIC)),
    choose: setPicked,
  };
}
