import { type LayerReport, type LayerState, layerIdSchema } from '../../../shared/layers.ts';
import { Refusal } from '../../../shared/refusal.ts';

/** Layers come and go with publishers. Any that come after this many are not announced. */
const MAX_PLAYLIST_RENDITIONS = 64;

/**
 * A viewer's layers as OvenMediaEngine's notifications. OvenPlayer adds every playlist to its menu, by position, but for
 * the entries that have no track. So the list only grows, and an entry has its track only the first time.
 */
export class OvenPlaylist {
  readonly #title: string;
  readonly #names: string[] = [];
  #state: LayerState | undefined;
  #told: string | undefined;

  constructor(title = 'default') {
    this.#title = title;
  }

  /** The id of the layer that is playing. */
  get current(): string | undefined {
    return this.#state?.current ?? undefined;
  }

  /** It was announced, and can no longer be had. */
  hasLost(name: string): boolean {
    return this.#names.includes(name) && !this.#state?.layers.some((layer) => nameOf(layer) === name);
  }

  /** Throws a `Refusal` for a name that is not on the menu, and could not be an id either. */
  idOf(name: string): string {
    const id = this.#state?.layers.find((layer) => nameOf(layer) === name)?.id ?? layerIdSchema.safeParse(name).data;
    if (id) return id;
    throw new Refusal('bad-request', `rendition_name must be one of those announced: ${this.#names.join(', ')}.`);
  }

  /** With `mustConfirm`, it says what is playing even if that has not changed. */
  notificationsOf(state: LayerState, mustConfirm = false): object[] {
    const { layers, automatic: auto } = state;
    const current = nameOf(layers.find(({ id }) => id === state.current) ?? { id: state.current ?? '' });
    this.#state = state;
    const notifications: object[] = [];
    const added = layers
      .filter((layer) => !this.#names.includes(nameOf(layer)) && (layer.height || layer.source === 'rendition'))
      .slice(0, MAX_PLAYLIST_RENDITIONS - this.#names.length);
    if (added.length > 0) {
      const renditions = [...this.#names.map((name) => ({ name })), ...added.map(describe)];
      this.#names.push(...added.map(nameOf));
      notifications.push(notification('playlist', { name: this.#title, auto, renditions }));
    }
    // A playlist makes the player forget which is playing.
    const told = `${current} ${auto} ${this.#names.length}`;
    if (this.#names.includes(current) && (mustConfirm || told !== this.#told)) {
      this.#told = told;
      notifications.push(notification('rendition_changed', { rendition_name: current, auto }));
    }
    return notifications;
  }
}

function nameOf({ id, name }: Pick<LayerReport, 'id' | 'name'>): string {
  return name ?? id;
}

function describe(layer: LayerReport): object {
  const { id, width = 0, height = 0, bitrate = 0 } = layer;
  return { name: nameOf(layer), video_track: { name: id, type: 'Video', video: { width, height, bitrate } } };
}

function notification(type: string, message: object): object {
  return { command: 'notification', type, message };
}
