import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { DEFAULT_APP, streamPathSchema } from '../../shared/stream-path.ts';
import { counted, printable } from '../commands/output.ts';
import { defineRemoteCommand, explainNetworkError } from '../commands/remote.ts';
import { EXIT, exitCodeOf } from '../exit-codes.ts';
import { examine } from './examination.ts';
import type { Finding } from './finding.ts';

const STEP_WIDTH = 12;
const token = z.string().min(1).optional();

export const doctorCommand = defineRemoteCommand({
  usage: 'doctor',
  help: 'publish and play through a server, and say which step fails; best run from where the clients are',
  examples: ['', '--edge https://media.example.org --api-key "$KEY"', '--path studio/test'],
  flags: {
    path: {
      value: 'path',
      help: `a free name; by default a new one in ${DEFAULT_APP}`,
      schema: streamPathSchema.optional(),
    },
    publishToken: { value: 'secret', help: 'by default one is made, which needs the operator role', schema: token },
    playToken: { value: 'secret', help: 'likewise', schema: token },
  },
  async run({ client, edgeUrl, flags, out }) {
    const path = flags.path ?? `${DEFAULT_APP}/doctor-${randomBytes(4).toString('hex')}`;
    const tokens = { publish: flags.publishToken, play: flags.playToken };
    const findings: Finding[] = [];
    const report = (finding: Finding): void => {
      findings.push(finding);
      if (!out.isJson) console.log(describe(finding));
    };
    try {
      for await (const finding of examine({ client, edgeUrl, path, tokens })) {
        report(finding);
        if (finding.verdict !== 'fail') continue;
        process.exitCode = EXIT.unavailable;
        break;
      }
    } catch (thrown) {
      const error = explainNetworkError(thrown, edgeUrl);
      process.exitCode = exitCodeOf(error);
      if (!process.exitCode) throw error;
      report({ step: 'edge', verdict: 'fail', detail: (error as Error).message });
    }
    const healthy = !process.exitCode;
    const warnings = findings.filter(({ verdict }) => verdict === 'warn').length;
    const works = `Publishing and playing work from here${warnings > 0 ? `, with ${counted(warnings, 'warning')}` : ''}.`;
    out.result({ healthy, findings }, ['', healthy ? works : `It stops at the step "${findings.at(-1)?.step}".`]);
  },
});

function describe({ step, verdict, detail, cure }: Finding): string {
  const start = `${verdict === 'ok' ? 'ok  ' : verdict.toUpperCase()}  ${step.padEnd(STEP_WIDTH)} `;
  return [start + detail, ...(cure ? [' '.repeat(start.length) + cure] : [])].map(printable).join('\n');
}
