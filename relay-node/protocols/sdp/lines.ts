// Turns SDP text into sdp-transform's tree, within limits.
import { parse, type SessionDescription } from 'sdp-transform';
import { Refusal } from '../../../shared/refusal.ts';

const MAX_SDP_LINE_LENGTH = 4096;
const MAX_MEDIA_SECTIONS = 8;

// Only the lines that are used reach the parser, so a fault in any other does no harm.
const USED_LINE =
  /^(m=|a=(ice-ufrag|ice-pwd|fingerprint|setup|group|mid|rtpmap|fmtp|rtcp-fb|extmap|ssrc|ssrc-group|rid|simulcast|sctp-port|max-message-size):|a=(sendrecv|sendonly|recvonly|inactive|bundle-only)$)/;

export function badSdp(detail: string): Refusal {
  return new Refusal('bad-sdp', detail);
}

export function parseLines(text: string): SessionDescription {
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.trim());
  for (const [position, line] of lines.entries()) {
    const where = `Line ${position + 1} of the SDP`;
    if (line.length > MAX_SDP_LINE_LENGTH) throw badSdp(`${where} is over ${MAX_SDP_LINE_LENGTH} characters long.`);
    if (line !== '' && !/^[a-z]=/.test(line)) throw badSdp(`${where} is not of the form "x=value".`);
    if (line.startsWith('m=') && !/^m=\w{1,32} \d{1,5} [\w/]{1,32} [\w-]{1,32}( |$)/.test(line)) {
      throw badSdp(`${where} is not of the form "m=kind port protocol formats".`);
    }
  }
  const description = parse(lines.filter((line) => USED_LINE.test(line)).join('\n'));
  if (description.media.length > MAX_MEDIA_SECTIONS) {
    throw badSdp(`The SDP has ${description.media.length} m= sections; the limit is ${MAX_MEDIA_SECTIONS}.`);
  }
  return description;
}
