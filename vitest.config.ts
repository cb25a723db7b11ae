import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{cli,relay-node,shared,workers,test}/**/*.test.ts'],
    // Browsers and encoders need the cores to themselves.
    fileParallelism: false,
    testTimeout: 90_000,
    hookTimeout: 90_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
  },
});
