import { MalformedError } from '../malformed.ts';
import { ReplayWindow } from '../replay-window.ts';
import { RTP_FIXED_HEADER_BYTES } from '../rtp/packet.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../wrapping.ts';
import { deriveSessionKeys, type MasterKey, type SessionKeys } from './keys.ts';
import { createTransform, RTCP_HEADER_BYTES, type Transform } from './transform.ts';

/** Wide enough for a retransmission on the original SSRC to arrive a second late at 20 Mbit/s. */
export const RTP_REPLAY_WINDOW = 2048;
const RTCP_REPLAY_WINDOW = 128;
/** For RTP and for RTCP. A simulcast publisher with RTX uses about ten. */
export const MAX_SSRCS = 32;

export type SrtpRejection = 'srtp-unauthentic' | 'srtp-replayed' | 'srtp-too-many-ssrcs';

/** It may decrypt a packet in place, but leaves one that is not authentic as it was. */
export type Opener = Pick<Transform, 'openRtp' | 'openRtcp'>;
export type OpenerFactory = (keys: SessionKeys) => Opener;

/** Authenticates and decrypts what one peer sends. An SSRC gets state only once a packet from it is authentic. */
export class SrtpReceiver {
  readonly #rtp: Transform;
  readonly #rtcp: Transform;
  readonly #rtpWindows = new Map<number, ReplayWindow>();
  readonly #rtcpWindows = new Map<number, ReplayWindow>();

  constructor(master: MasterKey, createOpener?: OpenerFactory) {
    const transformWith = (keys: SessionKeys): Transform => ({ ...createTransform(keys), ...createOpener?.(keys) });
    this.#rtp = transformWith(deriveSessionKeys(master, 'rtp'));
    this.#rtcp = transformWith(deriveSessionKeys(master, 'rtcp'));
  }

  openRtp(packet: Buffer): Buffer | SrtpRejection {
    if (packet.length < RTP_FIXED_HEADER_BYTES + this.#rtp.tagBytes) throw new MalformedError('too short for SRTP');
    const sequenceNumber = packet.readUInt16BE(2);
    const ssrc = packet.readUInt32BE(8);
    const open = (index: number): Buffer | SrtpRejection =>
      admit(this.#rtpWindows, RTP_REPLAY_WINDOW, ssrc, index, () => this.#rtp.openRtp(packet, index));

    const window = this.#rtpWindows.get(ssrc);
    if (window) {
      const index = unwrapNear(sequenceNumber, window.highest, SEQUENCE_RANGE);
      return open(index < 0 ? sequenceNumber : index);
    }
    // If every packet before the sender's first wrap was lost, its rollover counter is already one.
    const opened = open(sequenceNumber);
    return opened === 'srtp-unauthentic' ? open(SEQUENCE_RANGE + sequenceNumber) : opened;
  }

  openRtcp(packet: Buffer): Buffer | SrtpRejection {
    if (packet.length < RTCP_HEADER_BYTES + 4 + this.#rtcp.tagBytes) throw new MalformedError('too short for SRTCP');
    const index = this.#rtcp.rtcpIndex(packet);
    const ssrc = packet.readUInt32BE(4);
    return admit(this.#rtcpWindows, RTCP_REPLAY_WINDOW, ssrc, index, () => this.#rtcp.openRtcp(packet, index));
  }
}

function admit(
  windows: Map<number, ReplayWindow>,
  windowSize: number,
  ssrc: number,
  index: number,
  open: () => Buffer | undefined,
): Buffer | SrtpRejection {
  let window = windows.get(ssrc);
  if (window && !window.isFresh(index)) return 'srtp-replayed';
  if (!window && windows.size >= MAX_SSRCS) return 'srtp-too-many-ssrcs';
  const plain = open();
  if (!plain) return 'srtp-unauthentic';
  if (!window) {
    window = new ReplayWindow(windowSize);
    windows.set(ssrc, window);
  }
  window.accept(index);
  return plain;
}
