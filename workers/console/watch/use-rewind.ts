import { useEffect, useRef, useState } from 'preact/hooks';
import { type Find, findPast, look } from './hls/find-past.ts';
import type { Viewing } from './use-viewing.ts';

export interface Rewind {
  readonly isLive: boolean;
  readonly behindSeconds: number;
  /** Unknown while WebRTC plays, since to ask would start a session. */
  readonly reachSeconds: number | undefined;
  /** What became of the viewer's last wish, if that is not plain to see. */
  readonly remark: string | undefined;
  goBack(behindSeconds: number): void;
  goLive(): void;
}

/** A window shorter than this is only what a relay starts any viewer with, and not worth leaving WebRTC for. */
const LEAST_REACH_SECONDS = 9;
const REMARK_MS = 10_000;
const NOTHING_KEPT = 'Nothing earlier is kept of this stream.';
const AT_THE_START = 'This is as far back as it goes.';

export function useRewind({ hls, past, setPast }: Viewing): Rewind {
  const playing = hls?.state === 'playing' ? hls : undefined;
  const [remark, setRemark] = useState<{ text: string }>();
  /** Where the viewer is on the way to, so that a second press goes further than the first. */
  const [sought, setSought] = useState<number>();
  const [recordedSeconds, setRecordedSeconds] = useState<number>();
  const wishes = useRef(0);

  useEffect(() => {
    const timer = setTimeout(() => setRemark(undefined), REMARK_MS);
    return () => clearTimeout(timer);
  }, [remark]);

  // The past is not waited for. The live stream says for itself what is wrong, unless it was the viewer who was sent away.
  useEffect(() => {
    if (!past || !hls || hls.state === 'connecting' || hls.state === 'playing' || hls.reason === 'kicked') return;
    if (past.origin === 'live' && hls.state === 'retrying' && hls.reason !== 'not-publishing') return;
    setRemark({ text: hls.detail });
    setPast(undefined);
  }, [past, hls]);

  function begin(behindSeconds: number | undefined): () => boolean {
    const wish = ++wishes.current;
    setRemark(undefined);
    setSought(behindSeconds);
    return () => wish === wishes.current;
  }

  async function goBack(behindSeconds: number): Promise<void> {
    const isCurrent = begin(behindSeconds);
    const ownSeconds = playing?.reachSeconds ?? 0;
    if (playing && (behindSeconds <= ownSeconds || past?.origin === 'recording')) {
      playing.seek(behindSeconds);
      setSought(undefined);
      if (behindSeconds > ownSeconds) setRemark({ text: AT_THE_START });
      if (recordedSeconds === undefined) setRecordedSeconds((await look('recording', 0)).reachSeconds);
      return;
    }
    const { best, recording } = await (playing ? lookFurther(behindSeconds) : findPast(behindSeconds));
    const isBetter = best.reachSeconds >= Math.max(LEAST_REACH_SECONDS, ownSeconds);
    if (!isBetter || !isCurrent()) best.plan?.playlist?.close();
    if (!isCurrent()) return;
    setSought(undefined);
    setRecordedSeconds(recording.reachSeconds);
    if (isBetter) setPast(best.plan);
    else playing?.seek(behindSeconds);
    if (!isBetter && !playing) setRemark({ text: whyNot(best, recording) });
    else if (!isBetter || best.reachSeconds < behindSeconds) setRemark({ text: AT_THE_START });
  }

  function goLive(): void {
    begin(undefined);
    if (past) setPast(undefined);
    else playing?.seek();
  }

  return {
    isLive: sought === undefined && !past && (playing?.isLive ?? true),
    behindSeconds: sought ?? playing?.behindSeconds ?? past?.behindSeconds ?? 0,
    reachSeconds: playing && Math.max(playing.reachSeconds, recordedSeconds ?? 0),
    remark: remark?.text ?? (sought === undefined ? undefined : 'Going back…'),
    goBack: (behindSeconds) => void goBack(behindSeconds),
    goLive,
  };
}

async function lookFurther(behindSeconds: number): ReturnType<typeof findPast> {
  const recording = await look('recording', behindSeconds);
  return { best: recording, recording };
}

function whyNot(best: Find, recording: Find): string {
  const failure = recording.failure?.reason === 'no-usable-track' ? recording.failure : best.failure;
  return failure ? `It cannot go back. ${failure.message}` : NOTHING_KEPT;
}
