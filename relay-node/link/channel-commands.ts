// The edge's requests that concern channels.
import type { Commands, CommandTargets } from './commands.ts';

export function channelCommands({ channels }: CommandTargets): Commands<`channel.${string}`> {
  return {
    'channel.configure'(params) {
      channels.configure(params);
      return {};
    },
    'channel.hold': (settings) => channels.hold(settings),
    'channel.list': () => ({ items: channels.report() }),
  };
}
