import type { LayerReport, LayerState } from '../../../shared/layers.ts';

/** Layers come and go with publishers. Any that come after this many are not announced. */
const MAX_PLAYLIST_RENDITIONS = 64;

/**
 * A viewer's layers as OvenMediaEngine's notifications. OvenPlayer adds every playlist to its menu, by position, but for
 * the entries that have no track. So the list only grows, and an entry has its track only the first time.
 */
export class OvenPlaylist {
  readonly #names: string[] = [];
  #state: LayerState | undefined;
  #told: string | undefined;

  get current(): string | undefined {
    return this.#state?.current ?? undefined;
  }

  /** It was announced, and can no longer be had. */
  hasLost(name: string): boolean {
    return this.#names.includes(name) && !this.#state?.layers.some(({ id }) => id === name);
  }

  /** With `mustConfirm`, it says what is playing even if that has not changed. */
  notificationsOf(state: LayerState, mustConfirm = false): object[] {
    const { layers, current, automatic: auto } = state;
    this.#state = state;
    const notifications: object[] = [];
    const added = layers
      .filter(({ id, source, height }) => !this.#names.includes(id) && (height || source === 'rendition'))
      .slice(0, MAX_PLAYLIST_RENDITIONS - this.#names.length);
    if (added.length > 0) {
      const renditions = [...this.#names.map((name) => ({ name })), ...added.map(describe)];
      this.#names.push(...added.map(({ id }) => id));
      notifications.push(notification('playlist', { name: 'default', auto, renditions }));
    }
    // A playlist makes the player forget which is playing.
    const told = `${current} ${auto} ${this.#names.length}`;
    if (current !== null && this.#names.includes(current) && (mustConfirm || told !== this.#told)) {
      this.#told = told;
      notifications.push(notification('rendition_changed', { rendition_name: current, auto }));
    }
    return notifications;
  }
}

function describe({ id, width = 0, height = 0, bitrate = 0 }: LayerReport): object {
  return { name: id, video_track: { name: id, type: 'Video', video: { width, height, bitrate } } };
}

function notification(type: string, message: object): object {
  return { command: 'notification', type, message };
}
