// The tags of section 4.4 and the types of section 4.2. Keys, variables, date ranges, byte ranges and I-frame playlists
// are left out, so a playlist that has one is reported instead of being half checked.
const INTEGER = /^\d{1,20}$/;
const FLOAT = /^\d+(\.\d+)?$/;
const QUOTED = /^"[^"]+"$/;
const YES = /^YES$/;
const YES_OR_NO = /^(YES|NO)$/;
const NOTHING = /^$/;
const DATE = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3,}(Z|[+-]\d\d:?\d\d)$/;

export const NUMERIC = [INTEGER, FLOAT];

const inBoth = (value) => ({ isOnce: true, ...value });
const ofPlaylist = (value) => ({ kind: 'media', isOnce: true, ...value });
const inMedia = (value) => ({ kind: 'media', ...value });
const inMultivariant = (value) => ({ kind: 'multivariant', ...value });

/** Each has a `value` or an attribute list, whose attributes are `required` or `optional`. */
export const TAGS = {
  EXTM3U: inBoth({ value: NOTHING }),
  VERSION: inBoth({ value: INTEGER }),
  'INDEPENDENT-SEGMENTS': inBoth({ value: NOTHING }),
  START: inBoth({ required: { 'TIME-OFFSET': /^-?\d+(\.\d+)?$/ }, optional: { PRECISE: YES_OR_NO } }),

  TARGETDURATION: ofPlaylist({ value: INTEGER }),
  'MEDIA-SEQUENCE': ofPlaylist({ value: INTEGER }),
  'DISCONTINUITY-SEQUENCE': ofPlaylist({ value: INTEGER }),
  ENDLIST: ofPlaylist({ value: NOTHING }),
  'PLAYLIST-TYPE': ofPlaylist({ value: /^(EVENT|VOD)$/ }),
  'PART-INF': ofPlaylist({ required: { 'PART-TARGET': FLOAT } }),
  'SERVER-CONTROL': ofPlaylist({
    optional: { 'CAN-SKIP-UNTIL': FLOAT, 'HOLD-BACK': FLOAT, 'PART-HOLD-BACK': FLOAT, 'CAN-BLOCK-RELOAD': YES },
  }),
  SKIP: ofPlaylist({ required: { 'SKIPPED-SEGMENTS': INTEGER } }),

  EXTINF: inMedia({ value: /^\d+(\.\d+)?,/ }),
  DISCONTINUITY: inMedia({ value: NOTHING }),
  MAP: inMedia({ required: { URI: QUOTED } }),
  'PROGRAM-DATE-TIME': inMedia({ value: DATE }),
  GAP: inMedia({ value: NOTHING }),
  BITRATE: inMedia({ value: INTEGER }),
  PART: inMedia({ required: { URI: QUOTED, DURATION: FLOAT }, optional: { INDEPENDENT: YES, GAP: YES } }),
  'PRELOAD-HINT': inMedia({ required: { TYPE: /^(PART|MAP)$/, URI: QUOTED } }),
  'RENDITION-REPORT': inMedia({ required: { URI: QUOTED }, optional: { 'LAST-MSN': INTEGER, 'LAST-PART': INTEGER } }),

  MEDIA: inMultivariant({
    required: { TYPE: /^(AUDIO|VIDEO|SUBTITLES|CLOSED-CAPTIONS)$/, 'GROUP-ID': QUOTED, NAME: QUOTED },
    optional: {
      URI: QUOTED,
      LANGUAGE: /^"[a-zA-Z]{2,8}(-[a-zA-Z\d]{1,8})*"$/,
      'STABLE-RENDITION-ID': /^"[\w+/=.-]+"$/,
      DEFAULT: YES_OR_NO,
      AUTOSELECT: YES_OR_NO,
      FORCED: YES_OR_NO,
      'INSTREAM-ID': QUOTED,
      'SAMPLE-RATE': INTEGER,
      CHARACTERISTICS: QUOTED,
      CHANNELS: /^"\d+(\/[A-Z\d,-]+)*"$/,
    },
  }),
  'STREAM-INF': inMultivariant({
    required: { BANDWIDTH: INTEGER },
    optional: {
      'AVERAGE-BANDWIDTH': INTEGER,
      SCORE: FLOAT,
      // Not the draft's, whose section 6.3.1 has players ignore it. Many show it in their menus.
      NAME: QUOTED,
      CODECS: QUOTED,
      RESOLUTION: /^\d+x\d+$/,
      'FRAME-RATE': /^\d+(\.\d{1,3})?$/,
      'VIDEO-RANGE': /^(SDR|HLG|PQ)$/,
      'STABLE-VARIANT-ID': /^"[\w+/=.-]+"$/,
      AUDIO: QUOTED,
      VIDEO: QUOTED,
      SUBTITLES: QUOTED,
      'CLOSED-CAPTIONS': /^(NONE|"[^"]+")$/,
    },
  }),
};
