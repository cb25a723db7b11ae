// The only code that loads mediabunny. It believes a file's tables, so a few wrong bytes can cost it all its memory.
import {
  CustomSource,
  type EncodedPacket,
  EncodedPacketSink,
  Input,
  type InputTrack,
  MATROSKA,
  MP4,
  OGG,
  QTFF,
  WEBM,
} from 'mediabunny';
import type { Contents, FromChild, Question, RawSample, ToChild, TrackFacts } from './messages.ts';

const BATCH = { samples: 32, bytes: 512 * 1024 } as const;
const CACHE_BYTES = 4 * 1024 * 1024;
const MAX_SOUNDS = 8;

interface Cursor {
  readonly sink: EncodedPacketSink;
  /** Null at the end. */
  last?: EncodedPacket | null;
}

const files = new Map<number, { input: Input; cursors: Cursor[] }>();
const reads = new Map<number, (bytes: Uint8Array) => void>();
let lastRead = 0;

const send = (message: FromChild): void => void process.send?.(message);

process.on('disconnect', () => process.exit());
// A terminal sends Ctrl-C to all its processes, and it is the relay that ends this one.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
process.on('message', (message: ToChild) => {
  if (message.type === 'bytes') {
    reads.get(message.id)?.(message.bytes);
    reads.delete(message.id);
  } else if (message.type === 'close') {
    files.get(message.file)?.input.dispose();
    files.delete(message.file);
    // The relay closes all its files at once, and answers for none of them afterwards.
    reads.clear();
  } else {
    const { id } = message;
    answer(message).then(
      (value) => send({ type: 'answer', id, value }),
      (error: unknown) => send({ type: 'failure', id, detail: `${(error as Error).message}` }),
    );
  }
});

async function answer(question: Question): Promise<Contents | RawSample[]> {
  if (question.type === 'open') return open(question.file, question.size);
  const cursor = files.get(question.file)?.cursors[question.track];
  return cursor ? nextSamples(cursor) : [];
}

async function open(file: number, size: number): Promise<Contents> {
  const read = (start: number, end: number): Promise<Uint8Array> =>
    new Promise((resolve) => {
      reads.set(++lastRead, resolve);
      send({ type: 'read', id: lastRead, file, start, end });
    });
  const source = new CustomSource({
    read,
    getSize: () => size,
    maxCacheSize: CACHE_BYTES,
    prefetchProfile: 'fileSystem',
    handleUnhandledError() {},
  });
  const input = new Input({ source, formats: [MP4, QTFF, WEBM, MATROSKA, OGG] });
  const cursors: Cursor[] = [];
  files.set(file, { input, cursors });
  const main = [await input.getPrimaryVideoTrack(), await input.getPrimaryAudioTrack()];
  const sounds = (await input.getAudioTracks()).slice(0, MAX_SOUNDS);
  const tracks = [...new Set([...main, ...sounds])].filter((track) => track !== null);
  cursors.push(...tracks.map((track) => ({ sink: new EncodedPacketSink(track) })));
  const seconds = await input.getDurationFromMetadata(tracks);
  return { tracks: await Promise.all(tracks.map(factsOf)), endMs: seconds === null ? undefined : 1000 * seconds };
}

async function factsOf(track: InputTrack): Promise<TrackFacts> {
  const known = await track.getCodec();
  const codec = known ?? `${(await track.getInternalCodecId()) ?? 'an unknown codec'}`;
  const decoder = known && (track.isVideoTrack() || track.isAudioTrack()) ? await track.getDecoderConfig() : null;
  const given = decoder?.description as Uint8Array | undefined;
  const config = given && new Uint8Array(given);
  if (!track.isAudioTrack()) return { kind: 'video', codec, config };
  const language = await track.getLanguageCode();
  return {
    ...{ kind: 'audio', codec, config },
    sampleRate: await track.getSampleRate(),
    channels: await track.getNumberOfChannels(),
    language: /^(?!und)[a-z]{3}$/.test(language) ? language : undefined,
  };
}

async function nextSamples(cursor: Cursor): Promise<RawSample[]> {
  const samples: RawSample[] = [];
  for (let bytes = 0; cursor.last !== null && samples.length < BATCH.samples && bytes < BATCH.bytes; ) {
    cursor.last = await (cursor.last ? cursor.sink.getNextPacket(cursor.last) : cursor.sink.getFirstPacket());
    if (!cursor.last) break;
    const { data, timestamp, duration } = cursor.last;
    samples.push({ data, presentMs: 1000 * timestamp, durationMs: 1000 * duration });
    bytes += data.length;
  }
  return samples;
}
