import { AV_FRAME_FLAG_CORRUPT, type FFDecoderCodec } from 'node-av/constants';
import { Codec, type Frame, Packet } from 'node-av/lib';
import { Decoder } from '../../transcode/child/decoder.ts';
import { check, emptyFrame, msOf, openCodec } from '../../transcode/child/libav.ts';
import type { Order, Result } from '../messages.ts';
import { toJpeg } from './jpeg.ts';

/** A long group of large pictures is decoded only as far as this allows, and gives an older picture. */
const MAX_DECODING_MS = 3_000;

export async function obey(order: Order): Promise<Result> {
  const picture = emptyFrame();
  try {
    if (order.type === 'resize') {
      await readJpeg(order.jpeg, picture);
      return { type: 'result', still: await toJpeg(picture, order.layout) };
    }
    const damage = await decodeLast(order, picture);
    if (picture.width === 0) return { type: 'result', damage };
    return { type: 'result', presentMs: msOf(picture.bestEffortTimestamp), still: await toJpeg(picture) };
  } finally {
    picture.free();
  }
}

/** Leaves `last` empty if no picture is whole. Returns what was wrong with the frames, if anything was. */
async function decodeLast({ track, frames }: Order & { type: 'decode' }, last: Frame): Promise<string | undefined> {
  const decoder = new Decoder(track);
  const keep = async (picture: Frame): Promise<void> => {
    if (picture.hasFlags(AV_FRAME_FLAG_CORRUPT)) return;
    last.unref();
    check(last.ref(picture), 'keep a picture');
  };
  const untilMs = performance.now() + MAX_DECODING_MS;
  let damage: string | undefined;
  for (const frame of frames) {
    damage = (await decoder.decode(frame, keep)) ?? damage;
    if (performance.now() > untilMs) break;
  }
  await decoder.close(keep);
  return damage;
}

async function readJpeg(jpeg: Buffer, picture: Frame): Promise<void> {
  const context = await openCodec('mjpeg', Codec.findDecoderByName('mjpeg' as FFDecoderCodec), {}, () => {});
  const packet = new Packet();
  packet.alloc();
  packet.data = jpeg;
  check(await context.sendPacket(packet), 'read a JPEG');
  check(await context.receiveFrame(picture), 'read a JPEG');
  packet.free();
  context.freeContext();
}
