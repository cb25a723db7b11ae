// From what a session asks for and what the relay has, to the ways that are open to it.
import { Refusal } from '../../../../shared/refusal.ts';
import type { WaysRequest } from '../../../../shared/transports.ts';
import type { CandidateProtocol } from '../../../protocols/sdp/candidates.ts';
import type { Way } from './path.ts';

export interface WayChoice {
  /** Of the candidates to advertise. */
  readonly protocols: readonly CandidateProtocol[];
  /** Checks that come by any other are ignored. */
  readonly ways: readonly Way[];
}

const TURN = ['turn-udp', 'turn-tcp', 'turn-tls'] as const;

/** TURN leads to a UDP candidate, so `relay` has those too. They do not answer a client that goes to them directly. */
const CHOICES = {
  udp: { protocols: ['udp'], ways: ['udp'] },
  tcp: { protocols: ['tcp'], ways: ['tcp'] },
  udptcp: { protocols: ['udp', 'tcp'], ways: ['udp', 'tcp'] },
  all: { protocols: ['udp', 'tcp'], ways: ['udp', 'tcp', ...TURN] },
  relay: { protocols: ['udp'], ways: TURN },
  anyRelay: { protocols: ['udp'], ways: ['udp', ...TURN] },
} as const satisfies Record<string, WayChoice>;

/** Throws a `Refusal` if none would be left. */
export function chooseWays({ transport, hasOtherTurn }: WaysRequest, has: { tcp: boolean; turn: boolean }): WayChoice {
  if (transport === 'relay' && hasOtherTurn) return CHOICES.anyRelay;
  if (transport === 'relay' && !has.turn) {
    const cure = 'Give it a free --turn-port, give the app a TURN server in iceServers, or ask for another transport.';
    throw new Refusal('not-configured', `The relay has no TURN server. ${cure}`);
  }
  if (transport === 'tcp' && !has.tcp) {
    const cure = 'Give it a --webrtc-port that is free for TCP too, or ask for another transport.';
    throw new Refusal('not-configured', `The relay takes no WebRTC over TCP. ${cure}`);
  }
  return has.tcp ? CHOICES[transport] : { ...CHOICES[transport], protocols: ['udp'] };
}
