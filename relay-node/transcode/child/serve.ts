// What every child with node-av does for the relay that started it: it obeys orders in turn, and ends with the relay.
import { getPriority, setPriority } from 'node:os';
import type { Reply } from '../messages.ts';

/** On a busy machine, relaying and sound come before work on pictures. */
const VIDEO_NICENESS = { added: 5, most: 19 } as const;

/** Returns the answer, for an order that has one. */
export type Obey<Order, Result> = (order: Order) => Promise<Result | undefined>;

/** `load` imports what needs node-av, so that a failure of that is told too. */
export function serve<Order, Result>(load: () => Promise<Obey<Order, Result>>): void {
  const reply = (message: Reply<Result>): void => void process.send?.(message as object, () => {});
  const fail = (error: unknown): void =>
    reply({ type: 'failure', detail: error instanceof Error ? error.message : String(error) });

  // The channel closes however the relay ends. Codecs work on another thread, so this runs even when one of them hangs,
  // and only a signal does not wait for that thread.
  const die = (): void => void process.kill(process.pid, 'SIGKILL');
  process.on('disconnect', die);
  if (!process.connected) die();
  // Ctrl-C reaches the whole process group, and the relay ends its children itself.
  process.on('SIGINT', () => {});
  process.on('uncaughtException', fail);

  load()
    .then((obey) => {
      let work = Promise.resolve();
      const answer = async (order: Order): Promise<void> => {
        const result = await obey(order);
        if (result) reply(result);
      };
      process.on('message', (order) => {
        work = work.then(() => answer(order as Order)).catch(fail);
      });
      reply({ type: 'ready' });
    })
    .catch(fail);
}

export function yieldToRelay(): void {
  setPriority(Math.min(getPriority() + VIDEO_NICENESS.added, VIDEO_NICENESS.most));
}
