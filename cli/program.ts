import { Command } from 'commander';
import { VERSION } from '../relay-node/version.ts';
import { channelCommands } from './commands/channels.ts';
import { configCommands } from './commands/config.ts';
import { feedCommands } from './commands/feeds.ts';
import { keyCommands } from './commands/keys.ts';
import { observingCommands } from './commands/observing.ts';
import { printable } from './commands/output.ts';
import { recordCommands } from './commands/record.ts';
import { relayCommands } from './commands/relays.ts';
import { sessionCommands } from './commands/sessions.ts';
import { streamCommands } from './commands/streams.ts';
import { tokenCommands } from './commands/tokens.ts';
import { doctorCommand } from './doctor/command.ts';
import { edgeCommand } from './edge.ts';
import { EXIT, EXIT_CODES_HELP, exitCodeOf } from './exit-codes.ts';
import { publishCommand } from './publish.ts';
import { relayCommand } from './relay.ts';
import { serveCommand } from './serve.ts';
import { workerCommand } from './workers/worker.ts';

const program = new Command('millrace').description('A live media server.').version(VERSION);
const groups = [
  configCommands,
  tokenCommands,
  keyCommands,
  streamCommands,
  channelCommands,
  sessionCommands,
  recordCommands,
  relayCommands,
];
for (const add of [
  serveCommand,
  edgeCommand,
  relayCommand,
  publishCommand,
  doctorCommand,
  ...groups,
  ...feedCommands,
  ...observingCommands,
  workerCommand,
])
  add(program);
program.addHelpText('after', `\n"millrace COMMAND --help" gives the flags, and examples.\n\n${EXIT_CODES_HELP}`);

try {
  await program.parseAsync();
} catch (error) {
  const exitCode = exitCodeOf(error);
  console.error(
    exitCode
      ? (error as Error).message
          .split('\n')
          .map((line) => `millrace: ${printable(line)}`)
          .join('\n')
      : error,
  );
  process.exitCode = exitCode ?? EXIT.mistake;
}
// An interceptor may have left a timer or a socket open.
process.stdout.on('error', () => process.exit()).write('', () => process.exit());
