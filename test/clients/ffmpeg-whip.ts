// FFmpeg 8's WHIP muxer, as in `ffmpeg -re -i FILE -c copy -f whip URL`. It runs as a process of its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { FFmpegError, FormatContext, Packet } from 'node-av';

const [file, url] = process.argv.slice(2);
let stopped = false;
process.on('SIGTERM', () => {
  stopped = true;
});

const input = new FormatContext();
FFmpegError.throwIfError(await input.openInput(file, null, null));
FFmpegError.throwIfError(await input.findStreamInfo(null));
const output = new FormatContext();
FFmpegError.throwIfError(output.allocOutputContext2(null, 'whip', url));
for (const source of input.streams) {
  const stream = output.newStream(null);
  source.codecpar.copy(stream.codecpar);
  stream.codecpar.codecTag = 0;
  stream.timeBase = source.timeBase;
}
FFmpegError.throwIfError(await output.writeHeader(null));
console.log('publishing');

const packet = new Packet();
packet.alloc();
const startedAtMs = performance.now();
while (!stopped && (await input.readFrame(packet)) >= 0) {
  const { timeBase } = input.streams[packet.streamIndex];
  await sleep(Math.max(0, startedAtMs + (1000 * Number(packet.pts) * timeBase.num) / timeBase.den - performance.now()));
  packet.rescaleTs(timeBase, output.streams[packet.streamIndex].timeBase);
  FFmpegError.throwIfError(await output.interleavedWriteFrame(packet));
}
await output.writeTrailer();
process.exit();
