// The suite runs in three turns, each made to keep two cores busy without starving a test that runs in real time.
import { globSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const ALL = '{cli,relay-node,scripts,shared,workers,test}/**/*.test.ts';
/** They mostly wait, so they must not be the last to start. */
const FLEET = ['test/e2e/fleet-*.test.ts'];
/** Each plays live media in real time and takes under a core, so two run at once, but with nothing beside them. */
const LIVE = [
  ...globSync('test/e2e/**/*.test.ts').filter((file) => readFileSync(file, 'utf8').includes('clients/browser.ts')),
  'test/e2e/recording-crash.test.ts',
];
/** It needs both cores at moments, and leaves half of their time unused. */
const MATRIX = ['test/e2e/matrix.test.ts'];
/** Nothing in these depends on how fast they run, so they use that time. `.ci/run` has them beside every turn. */
const OFFLINE = [
  'relay-node/kernel/*.test.ts',
  'relay-node/recording/{take,shoot,klv-files}.test.ts',
  'relay-node/{snapshots,transcode}/child/*.test.ts',
  'test/simulation/*.test.ts',
];
/** So do these. They mock no module either, so one process runs many of them, and loads their sources once. */
const PURE = [
  'shared/**/*.test.ts',
  'relay-node/{codecs,interceptors,net,packaging,protocols,stream}/**/!(libsrt).test.ts',
];

const common = {
  testTimeout: 90_000,
  hookTimeout: 90_000,
  expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 50 } },
  setupFiles: ['test/harness/patient-polls.ts'],
  // The tests start the command hundreds of times.
  env: { NODE_COMPILE_CACHE: `${import.meta.dirname}/node_modules/.cache/compiled` },
};
const yielding = { setupFiles: ['test/harness/low-priority.ts'], testTimeout: 300_000, hookTimeout: 300_000 };

/** Within a turn, projects start in the order of their names. */
const turns = [
  {
    maxWorkers: 5,
    projects: [
      { name: 'fleet', include: FLEET },
      { name: 'light', include: [ALL], exclude: [...FLEET, ...LIVE, ...MATRIX, ...OFFLINE, ...PURE] },
    ],
  },
  { maxWorkers: 2, projects: [{ name: 'live', include: LIVE, exclude: MATRIX }] },
  {
    maxWorkers: 3,
    projects: [
      { name: 'matrix', include: MATRIX },
      { name: 'offline', include: OFFLINE, ...yielding },
      { name: 'pure', include: PURE, isolate: false, ...yielding },
    ],
  },
];

export default defineConfig({
  test: {
    projects: turns.flatMap(({ maxWorkers, projects }, groupOrder) =>
      projects.map((project) => ({ test: { ...common, ...project, maxWorkers, sequence: { groupOrder } } })),
    ),
  },
});
