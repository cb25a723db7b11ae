import { AGGREGATION, HAS_SIZE, obusOf } from './av1.ts';
import type { Depacketized } from './depacketizer.ts';

/** One unit or fragment to a payload, which then needs no length (RTP Payload Format for AV1 §4.4). */
export function packetizeAv1({ data, setup }: Depacketized, payloadBytes: number): Buffer[] {
  const payloads: Buffer[] = [];
  for (const { header, body } of obusOf(data)) {
    const unit = Buffer.concat([Buffer.of(header.readUInt8(0) & ~HAS_SIZE), header.subarray(1), body]);
    for (let at = 0; at < unit.length; at += payloadBytes - 1) {
      const end = at + payloadBytes - 1;
      const flags =
        AGGREGATION.oneElement |
        (at > 0 ? AGGREGATION.continues : 0) |
        (end < unit.length ? AGGREGATION.willContinue : 0) |
        (setup && payloads.length === 0 ? AGGREGATION.startsSequence : 0);
      payloads.push(Buffer.concat([Buffer.of(flags), unit.subarray(at, end)]));
    }
  }
  return payloads;
}
