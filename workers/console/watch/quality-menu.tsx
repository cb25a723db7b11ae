import type { JSX } from 'preact';
import type { Layer } from './session-events.ts';
import { AUTOMATIC, type Quality } from './use-quality.ts';

/** A plain `select`, which every keyboard, screen reader and phone knows. Nothing if there is no choice. */
export function QualityMenu({ quality: { layers, chosen, choose } }: { quality: Quality }): JSX.Element | null {
  const { active, inactive, current } = layers;
  // One that has paused is shown only while it is the choice, so that the viewer can see why and leave it.
  const paused = inactive.filter(({ id }) => id === chosen);
  if (active.length + paused.length < 2) return null;
  const playing = active.find(({ id }) => id === current);
  const withPlaying = (id: string, text: string): string =>
    playing && id === chosen && id !== current ? `${text} (now ${sizeOf(playing) ?? playing.id})` : text;
  const options = [
    [AUTOMATIC, 'Auto'],
    ...active.map((layer) => [layer.id, nameOf(layer)] as const),
    ...paused.map(({ id }) => [id, `${id} · paused`] as const),
  ] as const;
  return (
    <label class="quality">
      Quality
      <select name="quality" value={chosen} onChange={({ currentTarget }) => choose(currentTarget.value)}>
        {options.map(([id, text]) => (
          <option key={id} value={id}>
            {withPlaying(id, text)}
          </option>
        ))}
      </select>
    </label>
  );
}

function nameOf(layer: Layer): string {
  return [sizeOf(layer), layer.name ?? layer.id].filter(Boolean).join(' · ');
}

function sizeOf({ width, height }: Layer): string | undefined {
  if (!height) return undefined;
  return width ? `${width}×${height}` : `${height}p`;
}
