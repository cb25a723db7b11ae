// Which of a stream's tracks a plan records, and which of those are converted first.
import type { EndReason } from '../../shared/reasons.ts';
import type { RecordingPlan } from '../../shared/recording/settings.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { FrameCodec } from '../codecs/catalog.ts';
import { type Need, needsOf, type Wants } from '../stream/conversion/needs.ts';
import { Selection } from '../stream/conversion/selection.ts';
import type { FrameTrack } from '../stream/frames/frame.ts';
import { viewLayer } from '../stream/layers/layer-view.ts';
import type { Stream } from '../stream/stream.ts';
import { formatNamed, isHeldByAnyFormat, misfitOf } from './formats.ts';

/** Why a plan cannot be carried out. */
export interface Hindrance extends EndReason {
  /** It may end while the plan and the tracks stay as they are. */
  readonly mayPass?: boolean;
}

/** Of the stream's own. */
export function inputsOf(tracks: readonly FrameTrack[], plan: RecordingPlan): FrameTrack[] {
  return needsUnder(tracks, plan).map(({ input }) => input);
}

export function isWantedBy({ tracks }: RecordingPlan, { kind }: FrameTrack): boolean {
  return tracks === 'all' || tracks === kind;
}

/** The stream must have tracks. Unlike a player, a recording does not go on without sound that it was to have. */
export function selectFor(stream: Stream, plan: RecordingPlan): Selection | Hindrance {
  const needs = needsUnder(stream.frames.tracks, plan);
  const hindrance = hindranceIn(plan, needs);
  if (hindrance) return hindrance;
  try {
    const selection = new Selection(viewLayer(stream, plan.layer), wantsOf(plan));
    if (!selection.shortfall) return selection;
    selection.close();
    throw selection.shortfall;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const unheld = unheldIn(plan, needs);
    const obstacle = error.cause instanceof Refusal ? error.cause : error;
    const mayPass = obstacle.code === 'no-capacity';
    return {
      code: unheld && !mayPass ? 'codec-not-held' : 'cannot-transcode',
      detail: `${unheld ?? `The rendition ${plan.rendition} needs a transcode.`} ${obstacle.message}`,
      mayPass,
    };
  }
}

function wantsOf(plan: RecordingPlan): Wants {
  const { container, shunnedAudio = [] } = formatNamed(plan.format) ?? {};
  const held = (container?.codecs ?? []) as readonly FrameCodec[];
  const { output, tracks } = plan;
  const convertsAudio = plan.audio === 'auto';
  const audio = convertsAudio ? held.filter((codec) => !shunnedAudio.includes(codec)) : held;
  return {
    video: tracks === 'all' || tracks === 'video' ? held : undefined,
    audio: tracks === 'all' || tracks === 'audio' ? audio : undefined,
    tolerated: held,
    allTracks: container?.holdsAllTracks,
    data: container?.holdsData,
    rendition: output && (convertsAudio || output.audio === 'none' ? output : { ...output, audio: 'bypass' }),
  };
}

function needsUnder(tracks: readonly FrameTrack[], plan: RecordingPlan): Need[] {
  return needsOf(tracks, undefined, wantsOf(plan)).filter(({ input }) => isWantedBy(plan, input));
}

function hindranceIn(plan: RecordingPlan, needs: readonly Need[]): Hindrance | undefined {
  if (plan.rendition !== undefined && !plan.output)
    return { code: 'no-such-rendition', detail: `The app has no rendition ${plan.rendition}.` };
  if (needs.every(({ input }) => input.kind === 'data')) {
    const lacked = plan.tracks === 'all' ? 'track to record' : `${plan.tracks} track`;
    return { code: 'codec-not-held', detail: `The ${plan.output ? 'rendition' : 'stream'} has no ${lacked}.` };
  }
  // Video costs a core and loses quality, so it is transcoded unasked only if no other format would do.
  const isForbidden = ({ input, misfit }: Need): boolean =>
    misfit?.reason === 'codec' && (input.kind === 'video' ? isHeldByAnyFormat(input.codec) : plan.audio !== 'auto');
  const detail = needs.some(isForbidden) && unheldIn(plan, needs);
  return detail ? { code: 'codec-not-held', detail } : undefined;
}

/** Says what the format cannot hold as it is, if there is any such track. */
function unheldIn({ format }: RecordingPlan, needs: readonly Need[]): string | undefined {
  const unheld = needs.find(({ misfit }) => misfit?.reason === 'codec' && !misfit.isTolerable)?.input;
  if (!unheld) return undefined;
  const codecs = needs.flatMap(({ input, misfit }) => (misfit?.reason === 'rendition' ? [] : input.codec));
  const { codec, clockRate, channels } = unheld;
  return misfitOf(format, codecs) ?? `No format can hold ${codec} with ${channels} channels at ${clockRate} Hz.`;
}
