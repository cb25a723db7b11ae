// The only module that imports hls.js, so that a viewer on WebRTC never loads it.
import Hls, { type ErrorData, type Level } from 'hls.js';
import { Failure } from '../../session/keep-trying.ts';
import { formatBitrate } from '../../session/use-flow.ts';
import type { Engine, EngineOptions, Span } from './engine.ts';

/** The ticket is no longer good, so trying the other qualities would only delay the news. */
const TICKET_STATUSES = [401, 403, 410];
const CODEC_ERRORS = [
  Hls.ErrorDetails.MANIFEST_INCOMPATIBLE_CODECS_ERROR,
  Hls.ErrorDetails.BUFFER_INCOMPATIBLE_CODECS_ERROR,
  Hls.ErrorDetails.BUFFER_ADD_CODEC_ERROR,
];
const CODEC_NAMES: Record<string, string> = {
  avc: 'H264',
  hvc: 'H265',
  hev: 'H265',
  vp0: 'VP9',
  av0: 'AV1',
  mp4: 'AAC',
};
/** A window slides by whole segments, and the player leaps to the live edge when it finds itself outside. */
const MARGIN_SEGMENTS = 1;

export function startLibraryEngine({ video, url, behindSeconds, onFailure }: EngineOptions): Engine {
  const hls = new Hls({
    // So that the video element's own controls show no end to a live stream.
    liveDurationInfinity: true,
    // It wins back what a stall has cost, but only near the live edge.
    maxLiveSyncPlaybackRate: 1.05,
    backBufferLength: 60,
    enableWorker: false,
  });
  const span = (): Span | undefined => {
    const details = hls.latestLevelDetails;
    if (!details) return undefined;
    const live = hls.liveSyncPosition ?? details.edge;
    const start = Math.min(live, details.fragmentStart + MARGIN_SEGMENTS * details.targetduration);
    return { start, live, now: details.edge + (details.live ? Math.min(details.age, details.targetduration) : 0) };
  };
  hls.on(Hls.Events.ERROR, (_, error) => {
    if (error.fatal || TICKET_STATUSES.includes(error.response?.code ?? 0)) onFailure(failureOf(error));
  });
  hls.once(Hls.Events.LEVEL_UPDATED, () => {
    const known = span();
    if (known && behindSeconds) hls.startLoad(Math.max(known.start, known.now - behindSeconds));
  });
  hls.loadSource(url);
  hls.attachMedia(video);

  const current = (): Level | undefined => hls.levels[hls.currentLevel];
  return {
    span,
    layers() {
      const active = hls.levels.map((level) => ({ id: idOf(level), width: level.width, height: level.height }));
      const playing = active[hls.currentLevel];
      return { active: active.reverse(), inactive: [], current: playing?.id ?? null, automatic: hls.autoLevelEnabled };
    },
    choose(id) {
      const wanted = hls.levels.findIndex((level) => idOf(level) === id);
      if (wanted !== hls.manualLevel) hls.nextLevel = wanted;
    },
    facts() {
      const { videoCodec, audioCodec, averageBitrate } = current() ?? {};
      const names = [videoCodec, audioCodec].flatMap(
        (codec) => (codec && CODEC_NAMES[codec.slice(0, 3)]) ?? codec ?? [],
      );
      return [names.join(' + '), averageBitrate ? formatBitrate(averageBitrate) : ''];
    },
    close: () => hls.destroy(),
  };
}

/** The relay names a variant by the id that its layer has in WHEP. */
function idOf({ attrs, bitrate }: Level): string {
  return attrs.NAME ?? formatBitrate(bitrate);
}

function failureOf({ details }: ErrorData): Failure {
  if (CODEC_ERRORS.includes(details)) return new Failure("This browser lacks the stream's codecs.", 'no-usable-track');
  return new Failure(`Playback was interrupted (${details}).`);
}
