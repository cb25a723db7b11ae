import { messagesOf } from '../stream/messages/bus.ts';
import type { Commands, CommandTargets } from './commands.ts';

export function messageCommands({ streams }: CommandTargets): Commands<'stream.send'> {
  return {
    'stream.send'({ path, label, text, base64 = '' }) {
      const stream = streams.find(path);
      const data = text === undefined ? Buffer.from(base64, 'base64') : Buffer.from(text);
      return { count: stream ? messagesOf(stream).announce({ label, data, isText: text !== undefined }) : 0 };
    },
  };
}
