// The rules of section 4.4.6.
const CODECS = {
  video: /^(avc[13]\.[\da-f]{6}|(hvc1|hev1)\.[A-C]?\d+\.[\da-f]+\.[LH]\d+(\.[\da-f]{1,2})*|(vp09|av01)\.[\dMH.]+)$/i,
  audio: /^(mp4a\.(40\.\d+|6[9b])|opus|[ae]c-3|flac)$/i,
  text: /^(wvtt|stpp\..+)$/,
};
const ONLY_FOR = { FORCED: 'SUBTITLES', CHANNELS: 'AUDIO', 'SAMPLE-RATE': 'AUDIO' };
const MAY_DIFFER = ['GROUP-ID', 'URI', 'CHANNELS', 'STABLE-RENDITION-ID', 'INSTREAM-ID', 'SAMPLE-RATE'];

export function checkMultivariant({ lines, variants, renditions }, need) {
  const uriCount = lines.filter(({ uri }) => uri).length;
  need(uriCount === variants.length && variants.every(({ URI }) => URI), 'variant-uri', 'each variant needs one URI');
  for (const variant of variants) checkVariant(variant, renditions, need);
  for (const rendition of renditions) checkRendition(rendition, need);
  for (const ofType of Map.groupBy(renditions, ({ TYPE }) => TYPE).values()) {
    checkGroups([...Map.groupBy(ofType, (rendition) => rendition['GROUP-ID']).values()], need);
  }
}

function checkVariant(variant, renditions, need) {
  for (const type of ['AUDIO', 'VIDEO', 'SUBTITLES', 'CLOSED-CAPTIONS']) {
    const id = variant[type];
    const isThere = renditions.some((rendition) => rendition.TYPE === type && rendition['GROUP-ID'] === id);
    need(id === undefined || id === 'NONE' || isThere, 'group-reference', `no ${type} group "${id}"`);
  }
  const formats = variant.CODECS?.split(',') ?? [];
  const kinds = formats.map((format) => Object.keys(CODECS).find((kind) => CODECS[kind].test(format)));
  const needed = [variant.RESOLUTION && 'video', variant.AUDIO && 'audio'].filter(Boolean);
  const isComplete = kinds.length > 0 && needed.every((kind) => kinds.includes(kind));
  need(isComplete && kinds.every(Boolean), 'codecs', `${variant.URI} has ${variant.CODECS}`);
}

function checkRendition(rendition, need) {
  const { TYPE, URI, NAME, DEFAULT, AUTOSELECT } = rendition;
  const needThat = (isKept, detail) => need(isKept, 'rendition-attributes', `${NAME}: ${detail}`);
  needThat(DEFAULT !== 'YES' || AUTOSELECT !== 'NO', 'a default must be autoselected');
  needThat(TYPE !== 'SUBTITLES' || URI, 'subtitles need a URI');
  needThat(TYPE !== 'CLOSED-CAPTIONS' || (!URI && rendition['INSTREAM-ID']), 'captions have an INSTREAM-ID, no URI');
  for (const [name, type] of Object.entries(ONLY_FOR)) needThat(!(name in rendition) || TYPE === type, name);
}

function checkGroups(groups, need) {
  for (const group of groups) {
    const id = group[0]['GROUP-ID'];
    need(new Set(group.map(({ NAME }) => NAME)).size === group.length, 'group-members', `"${id}" repeats a name`);
    need(group.filter(({ DEFAULT }) => DEFAULT === 'YES').length < 2, 'group-members', `"${id}" has two defaults`);
  }
  const describe = (member) =>
    `${Object.entries(member)
      .filter(([name]) => !MAY_DIFFER.includes(name))
      .sort()}`;
  const described = new Set(groups.map((group) => group.map(describe).sort().join(' | ')));
  need(described.size === 1, 'matching-groups', [...described].join(' against '));
}
