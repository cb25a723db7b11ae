// A viewer's transport-cc feedback, as often as Chromium sends it.
import { transportCcPacket } from '../../relay-node/protocols/rtcp/transport-cc.ts';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';
import { audioSection, videoSection } from '../clients/offers.ts';

/** Its shortest interval, which it uses above about 220 kbit/s. */
export const FEEDBACK_INTERVAL_MS = 50;
const EXTENSION_ID = 3;
/** After the fixed header, the extensions' header, and the byte that has the id of the only one. */
const NUMBER_AT = 17;

export const SECTIONS_WITH_FEEDBACK = [
  audioSection(),
  videoSection({
    rtx: true,
    lines: [`a=extmap:${EXTENSION_ID} ${EXTENSION.transportCc}`, 'a=rtcp-fb:96 transport-cc'],
  }),
];

/** `note` takes each datagram of video, whose header is not encrypted. `take` gives the feedback that is due, if any is. */
export function feedbackLog() {
  let [base, arrivalsMs, feedbackCount, mediaSsrc] = [undefined, [], 0, 0];
  return {
    note(datagram) {
      if (datagram[NUMBER_AT - 1] >> 4 !== EXTENSION_ID || !(datagram[0] & 0x10)) return;
      const number = datagram.readUInt16BE(NUMBER_AT);
      base ??= number;
      mediaSsrc = datagram.readUInt32BE(8);
      const place = (number - base) & 0xffff;
      if (place < 0x8000) arrivalsMs[place] = performance.now();
    },
    take() {
      if (arrivalsMs.length === 0) return undefined;
      const feedback = { ssrc: 1, mediaSsrc, feedbackCount: feedbackCount++, baseSequence: base };
      const packet = transportCcPacket({ ...feedback, arrivalsMs: Array.from(arrivalsMs) });
      [base, arrivalsMs] = [base + arrivalsMs.length, []];
      return packet;
    },
  };
}
