import type { Logger } from 'pino';
import type { Programme, Showing } from '../../shared/files.ts';
import { nowMs } from '../net/clock.ts';
import { reasonFor } from '../net/failure.ts';
import type { Connection, Dialler, PublisherSeat } from '../servers/connection.ts';
import { Player } from './player.ts';
import type { Reels } from './projector.ts';

/** For the news that it has finished. Without that, the edge takes it to have been interrupted. */
const MAX_TELLINGS = 3;

export interface FileDiallerOptions {
  createReels(log: Logger): Reels;
  /** Rejects with a `Refusal`, as for what has been played before. */
  tellEdge(showing: Showing): Promise<void>;
}

/** Plays the files of an origin that has any, and leaves the rest to `others`. */
export function withFiles(others: Dialler, options: FileDiallerOptions): Dialler {
  return {
    ...others,
    pull: (remote, seat) => (remote.files ? play(remote.files, seat, options) : others.pull(remote, seat)),
  };
}

function play(programme: Programme, seat: PublisherSeat, { createReels, tellEdge }: FileDiallerOptions): Connection {
  const tell = async (state: Showing['state']): Promise<void> =>
    programme.loop ? undefined : tellEdge({ path: seat.path, items: programme.items, state });
  let isClosed = false;
  const player: Player = new Player(programme, createReels(seat.log), {
    // Asked only now, so that a file which is not there yet does not use up its one showing.
    onReady: (tracks, quirk) =>
      void tell('begun')
        .then(() => {
          if (isClosed) return;
          const inlet = seat.publish();
          inlet.declare(tracks, quirk);
          player.start(inlet);
        })
        .catch((error: unknown) => seat.close(reasonFor(error))),
    onProblem: (detail) => seat.log.warn({ detail }, 'a file cannot be played in full'),
    async onEnd(reason) {
      const tellFinished = (): Promise<boolean> =>
        tell('finished').then(
          () => true,
          () => false,
        );
      for (let tries = 0; reason.code === 'stream-ended' && tries < MAX_TELLINGS; tries++)
        if (await tellFinished()) break;
      seat.close(reason);
    },
  });
  return {
    remoteAddress: null,
    get heardAtMs() {
      return nowMs();
    },
    statistics: () => ({ bytesReceived: player.bytes }),
    progress: () => player.progress,
    close() {
      isClosed = true;
      player.close();
    },
  };
}
