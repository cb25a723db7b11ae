// OvenMediaEngine's .mux files.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { type ChannelDocument, channelSchema } from '../../shared/config/channels.ts';
import { asSentence, describeIssues } from '../../shared/describe-issues.ts';
import { nameSchema } from '../../shared/stream-path.ts';
import { readTextFile } from '../text-file.ts';
import { UsageError } from '../usage-error.ts';
import { Fields } from './fields.ts';
import { kindsInPlaylists, readPlaylists } from './mux-playlists.ts';
import { readTracks } from './mux-tracks.ts';
import { parseXml, XmlError } from './xml.ts';

const EXTENSION = /\.mux$/i;
const MAX_CHARACTERS = 256 * 1024;

export interface MuxChannel {
  /** Of the stream. */
  readonly name: string;
  readonly settings: ChannelDocument;
  /** What the file has that is left out, or that means something else here. */
  readonly notes: readonly string[];
}

/** In order of name. Hidden files are editors' locks and drafts, or macOS's attributes. */
export function muxFilesIn(directory: string): string[] {
  try {
    const names = readdirSync(directory).filter((name) => EXTENSION.test(name) && !/^[.~#]/.test(name));
    return names.sort().map((name) => join(directory, name));
  } catch (error) {
    throw new UsageError(`Cannot read ${directory}: ${(error as Error).message}.`);
  }
}

export function nameOfFile(path: string): string {
  return basename(path).replace(EXTENSION, '');
}

/** Throws a `UsageError` that names the file and the line. */
export function readMuxFile(path: string): MuxChannel {
  const text = readTextFile(path, path);
  try {
    return parseMux(text, nameOfFile(path));
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    throw new UsageError(`${path}, line ${error.line}: ${asSentence(error.message)}`);
  }
}

/** `fileName` names the channel if the text does not. */
export function parseMux(text: string, fileName: string): MuxChannel {
  if (text.length > MAX_CHARACTERS) throw new XmlError(1, `it has over ${MAX_CHARACTERS} characters`);
  const element = parseXml(text);
  const root = new Fields(element);
  if (element.name.toLowerCase() !== 'multiplex') root.fail(`the root must be <Multiplex>, and is <${element.name}>`);
  const notes: string[] = [];
  const note = (remark: string): void => void notes.push(asSentence(remark));

  const output = root.find('OutputStream');
  const { data: name, error: misnamed } = nameSchema.safeParse(output?.text('Name') ?? fileName);
  if (misnamed) return (output ?? root).fail(`the <Name> of <OutputStream> will not do: ${describeIssues(misnamed)}`);
  if (output?.boolean('BypassTranscoder') === false)
    note("<BypassTranscoder> is left out. The renditions of the channel's app apply to it as to any stream");

  const written = root.find('Playlists')?.all('Playlist') ?? [];
  const { tracks, byName } = readTracks(root.require('SourceStreams'), kindsInPlaylists(written), note);
  const settings = { tracks, ...(written.length > 0 && { playlists: readPlaylists(written, byName) }) };
  const { error } = channelSchema.safeParse(settings);
  if (error) root.fail(`this makes no valid channel: ${describeIssues(error)}`);
  for (const [unknown, [first]] of Map.groupBy(root.unread, (unread) => unread.name))
    note(`<${unknown}> of line ${first?.line} has no meaning here, and is left out`);
  return { name, settings, notes };
}
