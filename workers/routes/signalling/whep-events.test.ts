import { expect, test } from 'vitest';
import { choiceOf, EVENT_NAMES, EventTeller, layerRequestSchema } from './whep-events.ts';

const namesOf = (teller, ...news) => news.flatMap((each) => teller.eventsOf(each)).map(({ event }) => event);

test('a stream that is off is news only to a reader that resumes, and nothing is told twice in a row', () => {
  const news = [false, true, true, false].map((active) => ({ active }));
  expect(namesOf(new EventTeller(EVENT_NAMES, false), ...news)).toEqual(['active', 'inactive']);
  expect(namesOf(new EventTeller(EVENT_NAMES, true), ...news)).toEqual(['inactive', 'active', 'inactive']);
});

test('a viewer that was sent away on purpose is not told to reconnect', () => {
  const toldOf = (ended) => namesOf(new EventTeller(EVENT_NAMES, false), { ended });
  expect(['kicked', 'token-revoked', 'shutdown'].map(toldOf)).toEqual([[], [], ['reconnect']]);
});

test.each([
  [{ mediaId: '1', encodingId: 0 }, { layer: '0' }],
  [
    { rid: 'half', maxTemporalLayerId: 0 },
    { layer: 'half', maxTemporalLayer: 0 },
  ],
  [{ encodingId: '', spatialLayerId: 1, temporalLayerId: 1 }, { maxTemporalLayer: 1 }],
  [{ encodingId: null }, {}],
])('%j chooses %j', (request, choice) => expect(choiceOf(layerRequestSchema.parse(request))).toEqual(choice));
