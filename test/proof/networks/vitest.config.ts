import { defineConfig } from 'vitest/config';
import proofs from '../vitest.config.ts';

export default defineConfig({
  test: { ...proofs.test, include: ['test/proof/networks/inside.ts'], testTimeout: 90_000 },
});
