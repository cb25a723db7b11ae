// These need root for their network namespaces, or programs that the suite does not, and take minutes.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/proof/**/*.check.ts'],
    testTimeout: 300_000,
    hookTimeout: 120_000,
    maxWorkers: 1,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
  },
});
