import type { SessionDescription } from 'sdp-transform';
import type { IceCredentials } from '../ice/lite-agent.ts';
import { badSdp, parseLines } from './lines.ts';

/** A fragment's credentials, which may lack the password (RFC 9725 §4.3.2). */
export type FragmentCredentials = Pick<IceCredentials, 'ufrag'> & Partial<IceCredentials>;

/** Those of each section, since some clients give every section its own until BUNDLE is agreed. */
export function readIceCredentials(description: SessionDescription): FragmentCredentials[] {
  return [...description.media, description].flatMap((scope) => {
    const ufrag = scope.iceUfrag ?? description.iceUfrag;
    const password = scope.icePwd ?? description.icePwd;
    // The parser turns text that looks like a number into one.
    return ufrag === undefined ? [] : [{ ufrag: String(ufrag), password: password?.toString() }];
  });
}

/**
 * The new credentials in a trickle fragment (RFC 8840), if it asks for an ICE restart. Its candidates are not needed,
 * since a lite agent learns the peer's addresses from its checks.
 */
export function readRestart(
  fragment: string,
  known: readonly FragmentCredentials[],
): FragmentCredentials[] | undefined {
  if (fragment.trim() === '')
    throw badSdp('The PATCH has no body. Send an SDP fragment with candidates or credentials.');
  const given = readIceCredentials(parseLines(fragment));
  const [first] = given;
  const isKnown = ({ ufrag, password }: FragmentCredentials): boolean =>
    ufrag === first?.ufrag && (first.password === undefined || password === first.password);
  if (!first || known.some(isKnown)) return undefined;
  if (!first.password) throw badSdp('The fragment has a new a=ice-ufrag but no a=ice-pwd. An ICE restart needs both.');
  return given;
}
