// `npm run bench`. docs/performance.md gives the method.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { isLoopback } from '../../relay-node/net/addresses.ts';
import { CM, GCM } from '../clients/probe.ts';
import { run } from '../harness/process.ts';
import { isRunning } from '../harness/process-tree.ts';
import { measure } from './measure.ts';
import { printReport } from './report.ts';
import { startSettledServer } from './settled-server.ts';
import { encodeClip } from './source.ts';
import { allowedCores, pin } from './usage.ts';

const ROWS = ['gcm', 'cm', 'feedback', 'werift', 'portable'];
const BASELINE_VIEWERS = [30, 20, 15, 10];
const USAGE = `npm run bench -- [--viewers 200] [--seconds 20] [--rows gcm,cm,feedback,werift[,portable]]
                 [--other-whip URL --other-whep URL --other-pid PID [--other-name NAME] [--other-profile cm|gcm]]`;

function fail(message) {
  console.error(`${message}\n\n${USAGE}`);
  process.exit(1);
}

function readOptions() {
  const defaults = {
    viewers: '200',
    seconds: '20',
    rows: 'gcm,cm,feedback,werift',
    'other-name': 'Other',
    'other-profile': 'cm',
  };
  const names = [...Object.keys(defaults), 'other-whip', 'other-whep', 'other-pid'];
  try {
    return {
      ...defaults,
      ...parseArgs({ options: Object.fromEntries(names.map((name) => [name, { type: 'string' }])) }).values,
    };
  } catch (error) {
    return fail(error.message);
  }
}

const options = readOptions();
const [viewers, seconds, rows] = [
  Number(options.viewers),
  Number(options.seconds),
  options.rows.split(',').filter(Boolean),
];
const other = { whip: options['other-whip'], whep: options['other-whep'], pid: Number(options['other-pid']) };
if (!(viewers >= 2 && viewers <= 1500 && seconds >= 1 && seconds <= 600))
  fail('Give 2 to 1500 viewers and 1 to 600 seconds.');
if (!rows.every((row) => ROWS.includes(row))) fail(`The rows are ${ROWS.join(', ')}.`);
if (Object.values(other).some(Boolean)) {
  if (!Object.values(other).every(Boolean)) fail('Another server needs --other-whip, --other-whep and --other-pid.');
  if (!isRunning(other.pid)) fail(`There is no process ${other.pid}.`);
  if (![other.whip, other.whep].every((url) => isLoopback(URL.parse(url)?.hostname ?? '')))
    fail('Its URLs must be on loopback.');
}
const [serverCore, loadCore] = allowedCores(process.pid);
if (loadCore === undefined) fail('The benchmark needs two cores.');

const settings = { clip: encodeClip(), viewers, seconds };
const launcher = ['taskset', '-c', `${serverCore}`];
pin(process.pid, [loadCore]);

async function measureMillrace(profile, sendPath, load = {}) {
  const server = await startSettledServer(['--send-path', sendPath], { launcher });
  try {
    const [relay] = (await server.api('/relays')).items;
    const result = await measure(
      { ...(await server.newStream()), pid: server.child.pid },
      { ...settings, profile, ...load },
    );
    return { name: `Millrace, ${relay.sendPath}${relay.segmentationOffload ? ' with GSO' : ''}`, profile, ...result };
  } finally {
    await server.stop();
  }
}

/** At the most viewers that it serves without loss or a growing queue. */
async function measureBaseline() {
  let result;
  for (const count of BASELINE_VIEWERS) {
    const server = run(launcher[0], [...launcher.slice(1), process.execPath, 'test/bench/werift-server.ts']);
    try {
      const [, url] = await server.printed(/listening at (\S+)\n/);
      const target = { whip: `${url}/whip`, whep: `${url}/whep`, pid: server.child.pid };
      result = await measure(target, { ...settings, profile: GCM, viewers: count });
    } finally {
      await server.stop();
    }
    if (result.delivery >= 0.999 && result.delayP99Ms < 500) break;
  }
  return { name: 'werift baseline', profile: GCM, ...result };
}

async function measureOther() {
  const profile = options['other-profile'] === 'gcm' ? GCM : CM;
  const cores = allowedCores(other.pid);
  pin(other.pid, [serverCore]);
  try {
    return { name: options['other-name'], profile, ...(await measure(other, { ...settings, profile })) };
  } finally {
    pin(other.pid, cores);
  }
}

const measurers = {
  gcm: () => measureMillrace(GCM, 'native'),
  cm: () => measureMillrace(CM, 'native'),
  portable: () => measureMillrace(GCM, 'portable', { viewers: Math.min(viewers, 50) }),
  feedback: () => measureMillrace(GCM, 'native', { feedback: true }),
  werift: measureBaseline,
  other: measureOther,
};
const results = {};
for (const row of other.pid ? [...rows, 'other'] : rows) {
  console.error(`Measuring ${row}.`);
  results[row] = await measurers[row]();
}
console.log(
  `\n${cpus()[0].model}, Node ${process.version}; server on core ${serverCore}, load on core ${loadCore}; ${seconds} s a row.`,
);
process.exitCode = printReport(results) ? 0 : 1;
