import { Command } from 'commander';
import { VERSION } from '../relay-node/relay.ts';
import { type Flags, type FlagValues, readFlags, toOptions } from './flags.ts';
import { relayCommandFlags, runRelay } from './relay.ts';
import { runServe, serveFlags } from './serve.ts';
import { UsageError } from './usage-error.ts';

const program = new Command('millrace').description('A live media server.').version(VERSION);

function addCommand<F extends Flags>(
  name: string,
  help: string,
  flags: F,
  run: (values: FlagValues<F>) => Promise<void>,
): void {
  const command = program.command(name).description(help);
  for (const option of toOptions(flags)) command.addOption(option);
  command.action((given: Record<string, string | undefined>) => run(readFlags(flags, given, process.env)));
}

addCommand('serve', 'run the edge and one relay on this machine', serveFlags, runServe);
addCommand('relay', 'run a relay for an edge that is elsewhere', relayCommandFlags, runRelay);

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof UsageError ? `millrace: ${error.message}` : error);
  process.exitCode = 1;
}
// An interceptor may have left a timer or a socket open.
process.exit();
