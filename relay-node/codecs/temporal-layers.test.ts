import { expect, test } from 'vitest';
import { createInspector } from './inspectors.ts';

/** Each payload is in hex, after its timestamp. */
function layersOf(codec, ...packets) {
  const inspect = createInspector({ codec, parameters: new Map() });
  return packets.map(([timestamp, hex]) => inspect(Buffer.from(hex, 'hex'), timestamp, false).temporalLayer);
}

test('in H.264, a slice that nothing refers to is in layer 1, and SEI is in none', () => {
  const payloads = ['6588', '4188', '0188', '1c8188', '5c0188', '0605'];
  expect(layersOf('H264', ...payloads.entries())).toEqual([0, 0, 1, 1, 0, undefined]);
});

test('in H.265, every payload names its layer', () => {
  expect(layersOf('H265', [0, '020188'], [1, '000388'], [2, '62020188'])).toEqual([0, 2, 1]);
});

test("in AV1, a frame's packets are in the layer of the first that came", () => {
  const [startOfLayer2, rest] = ['50344011', '90ffff'];
  const packets = [
    [0, '10301111'],
    [1, startOfLayer2],
    [2, rest],
    [1, rest],
    [2, startOfLayer2],
  ];
  expect(layersOf('AV1', ...packets)).toEqual([0, 2, 0, 2, 0]);
});

test('in VP8 and VP9, a keyframe names its layer too', () => {
  expect(layersOf('VP8', [0, '9020000000009d012a4001b400'], [1, '90208001'])).toEqual([0, 2]);
  expect(layersOf('VP9', [0, '2a000010014000b4'], [1, '6c400000'])).toEqual([0, 2]);
});
