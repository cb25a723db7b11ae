import { defineConfig } from 'vitest/config';

/** Browsers and encoders need the cores to themselves. The rest mostly wait, and run side by side. */
const HEAVY = ['test/e2e/{browsers,control-in-browsers,encoders,pages,recording-proof,recording-crash}.test.ts'];

const common = {
  testTimeout: 90_000,
  hookTimeout: 90_000,
  expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...common,
          name: 'light',
          include: ['{cli,relay-node,shared,workers,test}/**/*.test.ts'],
          exclude: HEAVY,
          maxWorkers: 2,
          sequence: { groupOrder: 0 },
        },
      },
      { test: { ...common, name: 'heavy', include: HEAVY, maxWorkers: 1, sequence: { groupOrder: 1 } } },
    ],
  },
});
