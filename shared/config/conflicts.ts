// Settings that are each valid, and cannot stand together.
import type { z } from 'zod';
import { MAX_STANDING_INPUTS } from '../feeds.ts';
import { SOURCE_LAYER } from '../layers.ts';
import type { App } from './app.ts';
import { nameTemplateOf, renditionByKey, renditionNamed } from './streams.ts';
import { portsOf, type UdpPort } from './udp.ts';

export type Complain = (at: readonly (string | number)[], message: string) => void;

export function complainTo(context: z.RefinementCtx): Complain {
  return (at, message) => context.addIssue({ code: 'custom', path: [...at], message });
}

export function checkStreams(app: App, complain: Complain): void {
  const owners = new Map<string, string>();
  const claim = (what: string, ...at: (string | number)[]): void => {
    if (owners.has(what)) complain(at, `${what} is already that of ${owners.get(what)}`);
    owners.set(what, at.slice(0, 2).join('.'));
  };
  const claimStream = (name: string, ...at: (string | number)[]): void => {
    claim(`the stream "${name}"`, ...at);
    const { key } = (!name.includes('*') && renditionNamed(app, name)) || {};
    if (key) complain(at, `"${name}" is the name of the rendition "${key}" of another stream`);
  };
  for (const [key, settings] of Object.entries(app.renditions)) {
    claim(`the name "${nameTemplateOf(key, settings)}"`, 'renditions', key);
  }
  for (const [at, { name }] of app.forwards.entries()) claim(`the name "${name}"`, 'forwards', at, 'name');
  for (const [at, { stream }] of app.files.entries()) claimStream(stream, 'files', at, 'stream');
  for (const [at, { streams }] of app.origins.entries()) claimStream(streams, 'origins', at, 'streams');
  for (const name of Object.keys(app.channels)) claimStream(name, 'channels', name);
  for (const [at, settings] of app.udp.entries()) {
    const names = new Set(portsOf(settings).map(({ stream }) => stream));
    if (names.size < portsOf(settings).length) complain(['udp', at], 'each port needs its own stream. Use {port}');
    for (const name of names) claimStream(name, 'udp', at, 'stream');
  }
  checkTrackNames(app, complain);
  for (const list of ['forwards', 'record'] as const) {
    for (const [at, { rendition }] of app[list].entries()) {
      if (rendition && !renditionByKey(app, rendition)) complain([list, at, 'rendition'], lacksRendition(app));
    }
  }
}

/** A name that is wrong would only leave a rendition out, and nobody would know why. */
function checkTrackNames(app: App, complain: Complain): void {
  for (const [channel, { tracks, playlists }] of Object.entries(app.channels)) {
    const check = (kind: 'video' | 'audio', name: string | undefined, ...at: (string | number)[]): void => {
      const own = tracks.flatMap((track) => (track.kind === kind ? track.name : []));
      const made = Object.keys(app.renditions).filter((key) => typeof app.renditions[key]?.[kind] === 'object');
      if (name === undefined || [...own, ...made, kind, SOURCE_LAYER].includes(name)) return;
      const message = `the channel has no ${kind} called "${name}". It has ${own.join(', ') || 'none'}`;
      complain(['channels', channel, 'playlists', ...at, kind], message);
    };
    for (const [playlist, { renditions, templates }] of Object.entries(playlists)) {
      for (const kind of ['video', 'audio'] as const) {
        for (const [at, entry] of renditions.entries()) check(kind, entry[kind], playlist, 'renditions', at);
        for (const [at, { [kind]: filter }] of templates.entries())
          if (filter !== 'none') check(kind, filter?.track, playlist, 'templates', at);
      }
    }
  }
}

export function lacksRendition({ renditions }: App): string {
  return `must be the key of one of the app's renditions, and it has ${Object.keys(renditions).join(', ') || 'none'}`;
}

/** Of all apps together, since any relay may have to run them all. */
export function checkStandingInputs(apps: readonly { at: string[]; app: App }[], complain: Complain): void {
  const alwaysOn = apps.flatMap(({ app }) => [...app.origins, ...app.files].filter((origin) => origin.alwaysOn));
  if (alwaysOn.length > MAX_STANDING_INPUTS)
    complain([], `at most ${MAX_STANDING_INPUTS} origins and files may be always on`);
  const ports = apps.flatMap(({ at, app }) =>
    app.udp.flatMap((settings, index) => portsOf(settings).map((port) => ({ ...port, at: [...at, 'udp', index] }))),
  );
  const excess = ports[MAX_STANDING_INPUTS];
  if (excess) complain([...excess.at, 'ports'], `all apps together may have ${MAX_STANDING_INPUTS} ports`);
  for (const [index, port] of ports.slice(0, MAX_STANDING_INPUTS).entries()) {
    const rival = ports.slice(0, index).find((other) => collide(port, other));
    if (!rival) continue;
    complain([...port.at, 'ports'], `the port ${port.port} is already that of ${rival.at.join('.')}`);
    // Two ranges that overlap are one mistake.
    break;
  }
}

/** Groups may share a port, and so may relays and interfaces that are named. */
function collide(a: UdpPort, b: UdpPort): boolean {
  const mayMeet = (key: 'relay' | 'interface' | 'group'): boolean => !a[key] || !b[key] || a[key] === b[key];
  return a.port === b.port && mayMeet('relay') && mayMeet('interface') && mayMeet('group');
}
