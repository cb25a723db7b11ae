import { expect, test } from 'vitest';
import { MalformedError } from '../protocols/malformed.ts';
import { adtsHeader, LoasReader, MAX_AAC_FRAME_BYTES, parseAudioSpecificConfig, readAdts } from './aac.ts';

const config = (hex) => parseAudioSpecificConfig(Buffer.from(hex, 'hex'));

test.each([
  ['AAC-LC', '1210', { sampleRate: 44_100, channels: 2, samplesPerFrame: 1024 }],
  ['short frames', '1194', { sampleRate: 48_000, channels: 2, samplesPerFrame: 960 }],
  ['HE-AAC', '2b118800', { sampleRate: 48_000, channels: 2, samplesPerFrame: 2048 }],
  ['HE-AAC v2', 'eb098800', { sampleRate: 48_000, channels: 2, samplesPerFrame: 2048 }],
])('a configuration of %s describes the output', (_, hex, expected) => {
  expect(config(hex)).toMatchObject({ objectType: 2, ...expected });
});

test.each(['', '12', '1200', '1690', 'f8e840'])('the configuration "%s" is refused', (hex) => {
  expect(() => config(hex)).toThrow(MalformedError);
});

test('ADTS states the core of HE-AAC, and the longest frame', () => {
  const raw = Buffer.alloc(MAX_AAC_FRAME_BYTES, 1);
  const read = readAdts(Buffer.concat([adtsHeader(config('2b118800'), raw.length), raw]));
  expect([read.config.sampleRate, read.frames[0].equals(raw)]).toEqual([24_000, true]);
  expect(() => adtsHeader(read.config, raw.length + 1)).toThrow(MalformedError);
});

test('an ADTS checksum is no part of the frame', () => {
  expect(readAdts(Buffer.from('fff04c80017ffcccccaabb', 'hex')).frames).toEqual([Buffer.of(0xaa, 0xbb)]);
});

test('LATM version 1 gives each of its subframes', () => {
  const mux = '0 1 0 00 11111111 1 000001 0000 000 00 00010000 0001000110010000 000 11111111 0 0';
  const bits = `${mux} 00000001 10101010 00000001 10111011`.replaceAll(' ', '').padEnd(104, '0');
  const element = bits.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2));
  expect(new LoasReader().read(Buffer.of(0x56, 0xe0, element.length, ...element))).toEqual({
    config: config('1190'),
    frames: [Buffer.of(0xaa), Buffer.of(0xbb)],
  });
});
