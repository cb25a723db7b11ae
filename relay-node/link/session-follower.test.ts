import { expect, test } from 'vitest';
import { SessionFollower } from './session-follower.ts';

test('a lone layer that was told without its size is told once more, when that is known', () => {
  const layer = { id: 'source' };
  const session = { video: { layers: { watch: () => () => {}, state: () => ({ layers: [{ ...layer }] }) } } };
  const follower = new SessionFollower(session);
  follower.addSubscriber(['layers']);
  const told = () => follower.collect(session, { atMs: 0, isDraining: false })?.layers.layers;
  expect([told(), told()]).toEqual([[{ id: 'source' }], undefined]);
  layer.height = 180;
  expect([told(), told()]).toEqual([[{ id: 'source', height: 180 }], undefined]);
});
