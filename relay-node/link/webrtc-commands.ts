// The edge's requests that concern WebRTC.
import { Refusal } from '../../shared/refusal.ts';
import { OfferedSession } from '../servers/webrtc/offered-session.ts';
import type { WebRtcSession } from '../servers/webrtc/session.ts';
import type { Commands, CommandTargets } from './commands.ts';

export function webrtcCommands({ webrtc, news }: CommandTargets): Commands<`webrtc.${string}`> {
  const find = (sessionId: string): WebRtcSession | OfferedSession => {
    const session = webrtc.find(sessionId);
    if (!session) throw new Refusal('not-found', 'The session has ended. POST a new offer.');
    return session;
  };
  return {
    'webrtc.publish': (params) => webrtc.accept('publish', params),
    'webrtc.play': (params) => webrtc.accept('play', params),
    'webrtc.offer': (params) => webrtc.offer(params),
    'webrtc.answer'({ sessionId, answer }) {
      const session = find(sessionId);
      if (!(session instanceof OfferedSession)) throw awaitsNoAnswer();
      session.takeAnswer(answer);
      return {};
    },
    'webrtc.patch': (params) => find(params.sessionId).patch(params),
    'webrtc.layers'({ sessionId, choice }) {
      const session = find(sessionId);
      if (session instanceof OfferedSession) throw new Refusal('conflict', 'Answer the offer first.');
      const { video } = session;
      if (!video) throw new Refusal('conflict', 'This session is sent no video, so it has no layers.');
      if (choice) video.layers.choose(choice);
      return { ...video.layers.state(), section: video.section };
    },
    'webrtc.subscribe'({ sessionId, topics }) {
      news.subscribe(find(sessionId), topics);
      return {};
    },
    'webrtc.unsubscribe'({ sessionIds }) {
      news.unsubscribe(sessionIds);
      return {};
    },
  };
}

function awaitsNoAnswer(): Refusal {
  const detail = 'This session awaits no answer. To trickle or restart ICE, send application/trickle-ice-sdpfrag.';
  return new Refusal('wrong-media-type', detail);
}
