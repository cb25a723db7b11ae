import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { stringify as writeToml } from 'smol-toml';
import { z } from 'zod';
import { type AppAddress, DEFAULT_APP, DEFAULT_VHOST, splitPath, streamPathSchema } from '../../shared/stream-path.ts';
import { defineCommand } from '../command.ts';
import { type Flags, toggle } from '../flags.ts';
import { Importer, type ImportOutcome } from '../mux/importer.ts';
import { muxFilesIn, readMuxFile } from '../mux/mux-file.ts';
import { watchDirectory } from '../mux/watch.ts';
import { stopRequested } from '../process.ts';
import { UsageError } from '../usage-error.ts';
import { printable } from './output.ts';
import { defineRemoteCommand, explainNetworkError } from './remote.ts';

const VERBS = { added: 'Added', changed: 'Changed', unchanged: 'Kept', removed: 'Removed' } as const;

const appFlag = {
  app: {
    value: 'app',
    help: 'that the channels belong to: "app" or "vhost/app"',
    default: DEFAULT_APP,
    schema: z
      .string()
      .refine((app) => streamPathSchema.safeParse(`${app}/any`).success, 'must be "app" or "vhost/app"')
      .transform((path): AppAddress => {
        const { vhost, app } = splitPath(`${path}/any`);
        return { vhost, app };
      }),
  },
} as const satisfies Flags;

export const importCommand = defineRemoteCommand({
  usage: 'import <paths...>',
  help: "make channels from OvenMediaEngine's .mux files, or from directories of them",
  examples: ['show.mux', 'mux_files --app tv', 'mux_files --watch'],
  flags: {
    ...appFlag,
    watch: toggle('follow one directory until stopped, and remove the channel of a file that is deleted'),
    replace: toggle('take over a channel of the same name that was made by hand, or from another directory'),
  },
  async run({ client, edgeUrl, flags: { app, watch, replace }, out }, ...paths) {
    const [directory = ''] = paths.map((path) => resolve(path));
    if (watch && (paths.length > 1 || !isDirectory(directory)))
      throw new UsageError('--watch takes one directory, which must exist.');
    await client.getApp({ vhost: app.vhost, name: app.app });
    const importer = new Importer(client, app, replace);
    if (watch) {
      const stopping = new AbortController();
      void stopRequested().then(() => stopping.abort());
      if (!out.isJson)
        console.log(`Watching ${printable(directory)} for .mux files. Ctrl-C stops, and keeps the channels.`);
      return watchDirectory({
        ...{ directory, importer, signal: stopping.signal },
        onOutcome: (outcome) => (out.isJson ? console.log(JSON.stringify(outcome)) : show(outcome)),
        onTrouble: (message) => complain(`${message} It will be tried again.`),
        explain: (error) => explainNetworkError(error, edgeUrl),
      });
    }
    const items: ImportOutcome[] = [];
    for await (const outcome of importer.import(filesAt(paths))) {
      items.push(outcome);
      if (!out.isJson) show(outcome);
      if (outcome.result === 'failed') process.exitCode = outcome.exitCode;
    }
    const hasAny = items.some(({ result }) => result !== 'failed');
    if (out.isJson || hasAny) out.result({ items }, ['"millrace channel list" says which tracks are live.']);
  },
});

export const convertCommand = defineCommand({
  usage: 'convert <paths...>',
  help: 'print .mux files as TOML for a configuration file; it needs no server',
  examples: ['show.mux', 'mux_files --app tv >> millrace.toml'],
  flags: appFlag,
  async run({ app: { vhost, app } }, ...paths) {
    const channels = new Map<string, unknown>();
    for (const file of filesAt(paths)) {
      const { name, settings, notes } = readMuxFile(file);
      if (channels.has(name))
        throw new UsageError(`${file}: another file has the channel "${name}". Change its <Name>.`);
      channels.set(name, settings);
      for (const note of notes) complain(`${file}: ${note}`);
    }
    const apps = { apps: { [app]: { channels: Object.fromEntries(channels) } } };
    console.log(writeToml(vhost === DEFAULT_VHOST ? apps : { vhosts: { [vhost]: apps } }).trimEnd());
  },
});

function filesAt(paths: readonly string[]): string[] {
  const files = paths.map((path) => resolve(path)).flatMap((path) => (isDirectory(path) ? muxFilesIn(path) : path));
  if (files.length === 0) throw new UsageError(`There is no .mux file in "${paths.join('" or "')}".`);
  return [...new Set(files)];
}

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // Reading it will say why.
    return false;
  }
}

function show(outcome: ImportOutcome): void {
  if (outcome.result === 'failed') {
    complain(outcome.detail);
    return;
  }
  const { result, path, file, notes } = outcome;
  const lines = [`${VERBS[result]} ${path} (${file}).`, ...notes.map((note) => `  ${note}`)];
  console.log(lines.map(printable).join('\n'));
}

function complain(message: string): void {
  console.error(`millrace: ${printable(message)}`);
}
