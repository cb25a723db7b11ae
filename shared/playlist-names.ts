// The macros in the name of a playlist's template: "{height}p", or as OvenMediaEngine spells it, "${Height}p".
type Kind = 'video' | 'audio';

/** What a name may tell of a track. Each is absent while it is not known. */
export interface TrackFacts {
  readonly id: string;
  readonly language?: string;
  readonly width?: number;
  readonly height?: number;
  readonly frameRate?: number;
  readonly bitrateBps?: number;
  readonly sampleRate?: number;
  readonly channels?: number;
}

interface Macro {
  /** Absent for one that tells of the video, or else of the sound. */
  readonly kind?: Kind;
  of(track: TrackFacts): string | number | undefined;
}

const MACROS: Readonly<Record<string, Macro>> = {
  track: { of: ({ id }) => id },
  width: { kind: 'video', of: ({ width }) => width },
  height: { kind: 'video', of: ({ height }) => height },
  frameRate: { kind: 'video', of: ({ frameRate }) => frameRate },
  bitrate: { of: ({ bitrateBps }) => bitrateBps },
  bitrateKbps: { of: ({ bitrateBps }) => bitrateBps && Math.round(bitrateBps / 1000) },
  sampleRate: { kind: 'audio', of: ({ sampleRate }) => sampleRate },
  channels: { kind: 'audio', of: ({ channels }) => channels },
  language: { kind: 'audio', of: ({ language }) => language ?? 'und' },
};
const BY_SPELLING = new Map([
  ...Object.entries(MACROS).map(([name, macro]) => [name.toLowerCase(), macro] as const),
  ['channel', MACROS.channels],
]);
const MACRO = /\$?\{([^{}]*)\}/g;

/** What is wrong with the name of a template that has tracks of these kinds, if anything is. */
export function faultInName(template: string, kinds: readonly Kind[]): string | undefined {
  for (const [written, word = ''] of template.matchAll(MACRO)) {
    const macro = BY_SPELLING.get(word.toLowerCase());
    if (!macro) return `has no macro ${written}. The macros are {${Object.keys(MACROS).join('}, {')}}`;
    if (macro.kind && !kinds.includes(macro.kind)) return `${written} needs ${macro.kind}, which is "none" here`;
  }
  return /[{}]/.test(template.replace(MACRO, '')) ? 'has a brace that is not part of a macro like {height}' : undefined;
}

/** What is not known comes out as 0. */
export function fillInName(template: string, tracks: Readonly<Partial<Record<Kind, TrackFacts>>>): string {
  return template.replace(MACRO, (written, word: string) => {
    const macro = BY_SPELLING.get(word.toLowerCase());
    if (!macro) return written;
    const track = macro.kind ? tracks[macro.kind] : (tracks.video ?? tracks.audio);
    return String((track && macro.of(track)) ?? 0);
  });
}
