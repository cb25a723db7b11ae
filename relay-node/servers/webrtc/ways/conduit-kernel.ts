import type { Lane, SendKernel } from '../../../kernel/send-kernel.ts';
import { Conduit } from '../../../net/outlet.ts';

/** A kernel whose lanes may lead into conduits too. The packets of those are sealed as any others, and handed over. */
export function withConduits(kernel: SendKernel): SendKernel {
  const conduits = new Map<Lane, Conduit>();
  return {
    ...kernel,
    openLane(rewrite, srtp, destination) {
      if (!(destination?.socket instanceof Conduit)) return kernel.openLane(rewrite, srtp, destination);
      const lane = kernel.openLane(rewrite, srtp);
      conduits.set(lane, destination.socket);
      return lane;
    },
    closeLane(lane) {
      conduits.delete(lane);
      kernel.closeLane(lane);
    },
    send(burst, lanes, transportNumbers) {
      if (conduits.size === 0 || !lanes.some((lane) => conduits.has(lane)))
        return kernel.send(burst, lanes, transportNumbers);
      const isDirect = lanes.map((lane) => !conduits.has(lane));
      const direct = (_: number, at: number): boolean => isDirect[at] === true;
      // UDP goes first, so that it waits for no other.
      let dropped = kernel.send(burst, lanes.filter(direct), transportNumbers?.filter(direct));
      lanes.forEach((lane, at) => {
        if (!isDirect[at])
          dropped += conduits.get(lane)?.sendAll(kernel.seal(burst, lane, transportNumbers?.[at])) ?? 0;
      });
      return dropped;
    },
  };
}
