import { FFmpegError, FormatContext, Packet } from 'node-av';

/** As `ffmpeg -i INPUT -c copy OUTPUT` in FFmpeg 8, which reads the Enhanced FLV that Debian's does not. */
export async function remuxWithFfmpeg8(inputFile, outputFile) {
  const input = new FormatContext();
  FFmpegError.throwIfError(await input.openInput(inputFile, null, null));
  FFmpegError.throwIfError(await input.findStreamInfo(null));
  const output = new FormatContext();
  FFmpegError.throwIfError(output.allocOutputContext2(null, null, outputFile));
  for (const source of input.streams) {
    const stream = output.newStream(null);
    source.codecpar.copy(stream.codecpar);
    stream.codecpar.codecTag = 0;
    stream.timeBase = source.timeBase;
  }
  FFmpegError.throwIfError(await output.openOutput());
  FFmpegError.throwIfError(await output.writeHeader(null));
  const packet = new Packet();
  packet.alloc();
  while ((await input.readFrame(packet)) >= 0) {
    packet.rescaleTs(input.streams[packet.streamIndex].timeBase, output.streams[packet.streamIndex].timeBase);
    FFmpegError.throwIfError(await output.interleavedWriteFrame(packet));
  }
  await output.writeTrailer();
  await Promise.all([output.closeOutput(), input.closeInput()]);
  return outputFile;
}
