// What the page says of itself: the word in its badge, and the notice over the picture.
import type { Notice } from '../layout/page.tsx';
import type { Interruption } from '../session/keep-trying.ts';
import type { Flow } from '../session/use-flow.ts';
import type { Playing } from './hls/use-hls.ts';
import type { Viewing } from './use-viewing.ts';

export interface Description {
  readonly status: string;
  readonly notice?: Notice;
}

const CONNECTING = { status: 'Connecting', notice: { title: 'Connecting…' } };
const OFFLINE = {
  status: 'Offline',
  notice: { title: 'Nobody is publishing', detail: 'Playback starts by itself when the stream does.' },
};
const AUDIO_ONLY = { title: 'Audio only' };

export function describe({ webRtc, hls, obstacle, past }: Viewing): Description {
  if (hls?.state === 'playing') return describePlaying(hls, hls.isLive && !past);
  if (hls?.state === 'connecting' && obstacle) {
    return { status: 'Connecting', notice: { title: 'Trying HLS…', detail: obstacle.detail } };
  }
  if (hls && hls.state !== 'connecting' && (obstacle || !webRtc)) return describeInterruption(hls, obstacle);
  if (!webRtc || webRtc.connection.state === 'connecting') return CONNECTING;
  return webRtc.connection.state === 'connected' ? describeFlow(webRtc.flow) : describeInterruption(webRtc.connection);
}

function describeInterruption({ state, reason, detail: own }: Interruption, obstacle?: Interruption): Description {
  if (['not-publishing', 'stream-ended'].includes(reason)) return OFFLINE;
  if (reason === 'kicked') return { status: 'Stopped', notice: { title: 'Stopped', detail: own } };
  const detail = obstacle && obstacle.detail !== own ? `WebRTC: ${obstacle.detail} HLS: ${own}` : own;
  if (state === 'refused' || [reason, obstacle?.reason].includes('no-usable-track'))
    return { status: 'Cannot play', notice: { title: 'Cannot play', detail } };
  return { status: 'Reconnecting', notice: { title: 'Reconnecting…', detail } };
}

function describePlaying({ stalled, hasVideo }: Playing, isLive: boolean): Description {
  if (stalled) {
    const detail = 'The publisher may have stopped sending. Playback resumes by itself.';
    return { status: 'Waiting', notice: { title: 'Waiting for the stream', detail } };
  }
  return { status: isLive ? 'Live' : 'Behind live', notice: hasVideo ? undefined : AUDIO_ONLY };
}

function describeFlow(flow: Flow | undefined): Description {
  if (flow && !flow.started) return OFFLINE;
  if (flow?.stalled) {
    return {
      status: 'Waiting',
      notice: { title: 'The publisher has stopped sending', detail: 'Playback resumes when it is back.' },
    };
  }
  if (flow?.awaitingPicture) {
    const detail = 'The picture starts at the next one. A shorter keyframe interval in the encoder shortens this wait.';
    return { status: 'Live', notice: { title: 'Waiting for a keyframe', detail } };
  }
  if (!flow) return { status: 'Connected' };
  return { status: 'Live', notice: flow.hasVideo ? undefined : AUDIO_ONLY };
}
