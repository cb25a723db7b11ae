// The WebVTT file beside each segment of an HLS recording. It is made from the closed segment, which holds the KLV
// itself, so the same is done after a crash and there is nothing more to upload.
import { writeFile } from 'node:fs/promises';
import { KlvSampler } from '../../shared/media/klv/sampler.ts';
import type { Sample } from '../../shared/media/track.ts';
import { type Cue, webVttSegment } from '../../shared/media/webvtt.ts';
import { cuesOfSample, isKlv } from '../../shared/recording/klv-track.ts';
import { startMsOf } from '../../shared/recording/reports.ts';
import { decodeRecords, extentOf, inBatches, RECORD_BYTES } from '../../shared/recording/sample-index.ts';
import { type Disk, readFrom } from './disk.ts';
import type { LocalRecording, LocalSegment } from './local-segment.ts';

const RECORDS_PER_READ = 1_024;
/** Hours at the usual interval. Later cues are left out of the file. */
const MAX_CUE_BYTES = 32 * 1024 * 1024;

/** What one segment leaves for the next: the cues that are still shown, and which packets were sampled. */
const carried = new WeakMap<LocalRecording, { sampler: KlvSampler; cues: Cue[] }>();

export function vttNameOf(segmentName: string): string {
  return segmentName.replace(/\.mp4$/, '.vtt');
}

/** For each closed segment in turn. Returns whether it has such a file now. */
export async function writeVtt(disk: Disk, segment: LocalSegment): Promise<boolean> {
  const { recording, head } = segment;
  const { klvSamplingMs = 0 } = recording.head;
  if (klvSamplingMs === 0 || !head.tracks.some(isKlv)) return false;
  const { sampler, cues } = carried.get(recording) ?? { sampler: new KlvSampler(klvSamplingMs), cues: [] };
  const report = segment.report();
  const shown = cues.filter(({ endMs }) => endMs > startMsOf(report));
  let bytes = 0;
  for await (const sample of klvIn(disk, segment)) {
    for (const cue of cuesOfSample(sampler, head.tracks, sample)) {
      bytes += cue.text.length;
      if (bytes <= MAX_CUE_BYTES) shown.push(cue);
    }
  }
  carried.set(recording, { sampler, cues: shown.filter(({ endMs }) => endMs > startMsOf(report)) });
  // No start, since KLV that came late for the last segment is in this one.
  await writeFile(disk.pathOf(vttNameOf(head.name)), webVttSegment(shown, { startMs: 0, endMs: report.endMs + 1 }));
  return true;
}

/** A batch's units lie together, and take one read. */
async function* klvIn(disk: Disk, segment: LocalSegment): AsyncGenerator<Sample> {
  const { recording, head, recordsAt } = segment;
  const [index, media] = [disk.indexPathOf(recording.head.id, head.number), disk.pathOf(head.name)];
  for (let first = 0; first < segment.samples; first += RECORDS_PER_READ) {
    const count = Math.min(RECORDS_PER_READ, segment.samples - first);
    const records = decodeRecords(await readFrom(index, recordsAt + RECORD_BYTES * first, RECORD_BYTES * count));
    for (const batch of inBatches(records, ({ track }) => isKlv(head.tracks[track]))) {
      const { start, end } = extentOf(batch);
      const bytes = await readFrom(media, start, end - start);
      for (const record of batch)
        yield { ...record, data: bytes.subarray(record.offset - start).subarray(0, record.size) };
    }
  }
}
