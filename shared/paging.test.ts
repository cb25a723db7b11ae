import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { mergePages, takePage } from './paging.ts';

const itself = (key) => key;

test('paging across several relays gives every item once, in order', async () => {
  const placed = fc.uniqueArray(fc.tuple(fc.string({ minLength: 1 }), fc.nat(2)), { selector: ([key]) => key });
  const property = fc.property(placed, fc.integer({ min: 1, max: 4 }), (entries, limit) => {
    const relays = [0, 1, 2].map((relay) => entries.filter(([, at]) => at === relay).map(([key]) => key));
    const seen = [];
    for (let cursor; cursor !== null; ) {
      const request = { cursor, limit };
      const page = mergePages(
        relays.map((keys) => takePage(keys, itself, request)),
        itself,
        request,
      );
      seen.push(...page.items);
      cursor = page.next;
    }
    expect(seen).toEqual(relays.flat().sort());
  });
  await fc.assert(property, { seed: 1 });
});
