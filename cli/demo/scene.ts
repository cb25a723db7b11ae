// The demo's picture: a title, a clock, colour bars, and a ball that lands once a second.
import type { Macroblock } from './h264-writer.ts';

export const COLUMNS = 48;
export const ROWS = 27;
const SIDE = 16;

type Colour = readonly [y: number, cb: number, cr: number];

/** In the studio range of BT.601. */
function colourOf(rgb: number): Colour {
  const [red = 0, green = 0, blue = 0] = [16, 8, 0].map((shift) => ((rgb >> shift) & 0xff) / 255);
  const luma = 0.299 * red + 0.587 * green + 0.114 * blue;
  return [16 + 219 * luma, 128 + (224 * (blue - luma)) / 1.772, 128 + (224 * (red - luma)) / 1.402];
}

const [NIGHT, WHITE, GOLD] = [colourOf(0x10243a), colourOf(0xf2f5f7), colourOf(0xffc53d)];
const BARS = [0xe5484d, 0xf76b15, 0xffc53d, 0x46a758, 0x12a594, 0x0090ff, 0x6e56cf, 0xd6409f].map(colourOf);
const FLOOR_ROW = 23;
const BALL = { radius: 15, jump: 110, crossingSeconds: 7 } as const;

/** Five rows of each, with a "#" for each cell that is lit. */
const GLYPHS: Readonly<Record<string, string>> = {
  M: '#...# ##.## #.#.# #...# #...#',
  I: '### .#. .#. .#. ###',
  L: '#.. #.. #.. #.. ###',
  R: '##. #.# ##. #.# #.#',
  A: '.#. #.# ### #.# #.#',
  C: '.## #.. #.. #.. .##',
  E: '### #.. ##. #.. ###',
  0: '### #.# #.# #.# ###',
  1: '.#. ##. .#. .#. ###',
  2: '### ..# ### #.. ###',
  3: '### ..# .## ..# ###',
  4: '#.# #.# ### ..# ..#',
  5: '### #.. ### ..# ###',
  6: '### #.. ### #.# ###',
  7: '### ..# ..# ..# ..#',
  8: '### #.# ### #.# ###',
  9: '### #.# ### ..# ###',
  ':': '. # . # .',
};

/** `shareAt` says how much of the colour covers the background there. */
function paint(colour: Colour, shareAt: (x: number, y: number) => number): Macroblock {
  const plane = (place: 0 | 1 | 2, step: number): number[] =>
    Array.from({ length: (SIDE / step) ** 2 }, (_, at) => {
      const share = shareAt(((at * step) % SIDE) + step / 2, Math.floor((at * step) / SIDE) * step + step / 2);
      return Math.round(NIGHT[place] + share * (colour[place] - NIGHT[place]));
    });
  return { samples: Buffer.from([...plane(0, 1), ...plane(1, 2), ...plane(2, 2)]), isFlat: false };
}

const flat = (colour: Colour): Macroblock => ({ ...paint(colour, () => 1), isFlat: true });
const BACKGROUND = flat(NIGHT);
/** By which of its four quarters are lit. */
const QUARTERS = Array.from({ length: 15 }, (_, lit) =>
  lit === 0 ? BACKGROUND : paint(WHITE, (x, y) => (lit >> (Math.floor(x / 8) + 2 * Math.floor(y / 8))) & 1),
).concat(flat(WHITE));

/** Centred, in cells that are a macroblock or half of one. */
function write(picture: Macroblock[], text: string, topRow: number, cell: 8 | 16): void {
  const lines = [0, 1, 2, 3, 4].map((line) => Array.from(text, (letter) => GLYPHS[letter]?.split(' ')[line]).join('.'));
  const columns = Math.ceil(((lines[0]?.length ?? 0) * cell) / SIDE);
  for (let row = 0; row * SIDE < lines.length * cell; row++) {
    for (let column = 0; column < columns; column++) {
      const isLit = (quarter: number): boolean =>
        lines[Math.floor((SIDE * row + 8 * (quarter >> 1)) / cell)]?.[
          Math.floor((SIDE * column + 8 * (quarter & 1)) / cell)
        ] === '#';
      const lit = [0, 1, 2, 3].reduce((sum, quarter) => sum + (Number(isLit(quarter)) << quarter), 0);
      picture[(topRow + row) * COLUMNS + ((COLUMNS - columns) >> 1) + column] = QUARTERS[lit] ?? BACKGROUND;
    }
  }
}

const STILL = ((): Macroblock[] => {
  const bars = BARS.map(flat);
  const picture = Array.from({ length: COLUMNS * ROWS }, (_, at) =>
    at < FLOOR_ROW * COLUMNS ? BACKGROUND : (bars[Math.floor(((at % COLUMNS) * bars.length) / COLUMNS)] ?? BACKGROUND),
  );
  write(picture, 'MILLRACE', 3, 16);
  return picture;
})();

/** `clock` is digits and colons. */
export function sceneAt(seconds: number, clock: string): Macroblock[] {
  const picture = [...STILL];
  write(picture, clock, 10, 8);
  const { radius, jump, crossingSeconds } = BALL;
  const across = 1 - Math.abs(((seconds / crossingSeconds) % 2) - 1);
  const centreX = radius + across * (COLUMNS * SIDE - 2 * radius - 1);
  const centreY = FLOOR_ROW * SIDE - radius - 1 - 4 * jump * (seconds % 1) * (1 - (seconds % 1));
  for (let row = Math.floor((centreY - radius) / SIDE); row * SIDE < centreY + radius; row++) {
    for (let column = Math.floor((centreX - radius) / SIDE); column * SIDE < centreX + radius; column++) {
      const depthAt = (x: number, y: number): number =>
        radius - Math.hypot(column * SIDE + x - centreX, row * SIDE + y - centreY);
      picture[row * COLUMNS + column] = paint(GOLD, (x, y) => Math.max(0, Math.min(1, depthAt(x, y))));
    }
  }
  return picture;
}
