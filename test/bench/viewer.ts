import { SequenceLog } from '../../relay-node/protocols/rtp/sequence-log.ts';
import { connectProbe } from '../clients/probe.ts';
import { FEEDBACK_INTERVAL_MS, feedbackLog, SECTIONS_WITH_FEEDBACK } from './feedback.ts';
import { kindOf, stampOf } from './stamp.ts';

const REPORT_INTERVAL_MS = 1_000;
const RTX_PAYLOAD_TYPE = 97;

/**
 * A viewer that checks consent and sends a receiver report each second. It authenticates and decrypts one packet in
 * `decryptEvery`, and tells the serial numbers of those between from their sequence numbers. Repeats do not count, and
 * after a packet that fails, nothing counts until one succeeds. With `feedback`, it sends transport-cc too.
 */
export async function startViewer(whepUrl, { profile, feedback }, decryptEvery, onPacket) {
  const arrivals = feedback ? feedbackLog() : undefined;
  const tracks = { audio: { log: new SequenceLog() }, video: { log: new SequenceLog() } };

  function skipRtp(datagram) {
    const kind = kindOf(datagram[1] & 0x7f);
    const track = tracks[kind];
    arrivals?.note(datagram);
    if ((datagram[1] & 0x7f) === RTX_PAYLOAD_TYPE) return true;
    const arrival = track.log.record(datagram.readUInt16BE(2));
    if (!arrival) return true;
    track.index = arrival.index;
    if (track.offset !== undefined && track.index % decryptEvery !== 0) {
      onPacket(kind, track.index + track.offset);
      return true;
    }
    track.lastOffset = track.offset ?? track.lastOffset;
    track.offset = undefined;
    return false;
  }

  const offered = feedback && { sections: SECTIONS_WITH_FEEDBACK };
  const probe = await connectProbe(whepUrl, 'recvonly', { profiles: [profile], keep: false, skipRtp, ...offered });
  probe.on('rtp', (packet) => {
    const kind = kindOf(packet.payloadType);
    const track = tracks[kind];
    const serial = stampOf(packet);
    track.ssrc = packet.ssrc;
    track.offset = serial === undefined ? track.lastOffset : serial - track.index;
    if (track.offset !== undefined) onPacket(kind, track.index + track.offset);
  });
  const timer = setInterval(() => {
    const unharmed = { fractionLost: 0, packetsLost: 0, jitter: 0, lastSenderReport: 0, delaySinceSenderReport: 0 };
    const reports = Object.values(tracks).flatMap(({ ssrc, index }) =>
      ssrc ? { ssrc, highestSequence: index - 2 ** 16, ...unharmed } : [],
    );
    probe.sendRtcp({ type: 'receiver-report', ssrc: 1, reports });
  }, REPORT_INTERVAL_MS);
  const sendFeedback = () => {
    const packet = arrivals.take();
    if (packet) probe.sendRtcp(packet);
    viewer.feedbacks += packet ? 1 : 0;
  };
  const feedbackTimer = feedback ? setInterval(sendFeedback, FEEDBACK_INTERVAL_MS) : undefined;
  const viewer = {
    feedbacks: 0,
    close() {
      clearInterval(feedbackTimer);
      clearInterval(timer);
      probe.close();
    },
  };
  return viewer;
}
