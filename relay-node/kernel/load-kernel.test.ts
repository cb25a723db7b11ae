import { expect, onTestFinished, test, vi } from 'vitest';
import { compileKernel } from './compile.ts';
import { loadKernel } from './load-kernel.ts';

vi.mock('./native-kernel.ts', () => ({
  NATIVE_KERNEL_FILE: 'never-built.node',
  createNativeKernel() {
    throw new Error('cannot find module');
  },
}));

test('without a compiler the build says so, and the twin takes over with a warning', () => {
  vi.stubEnv('CC', 'no-such-compiler');
  onTestFinished(vi.unstubAllEnvs);
  expect(compileKernel('never-built.node')).toBe('there is no C compiler "no-such-compiler"');

  const log = { warn: vi.fn() };
  expect(loadKernel('native', log).sendPath).toBe('portable');
  expect(log.warn).toHaveBeenCalledWith(
    { cause: expect.stringContaining('C compiler') },
    expect.stringContaining('portable'),
  );
});
