import { unlessMalformed } from '../malformed.ts';
import type { TsCounters } from './events.ts';
import { PID_MASK, type ProgramMap, parseProgramMap } from './program-map.ts';
import { type Section, SectionReader, TABLE_ID } from './sections.ts';

/** Those that the association table lists later are not considered. */
export const MAX_PROGRAMS = 256;
const ASSOCIATION_PID = 0;
const NETWORK_PROGRAM = 0;

interface Entry {
  readonly programNumber: number;
  readonly mapPid: number;
}

interface Program extends Entry {
  latest?: { readonly crc: number; readonly map: ProgramMap };
}

/**
 * Follows the tables, takes the first program that has usable tracks, and stays with it for as long as it is listed.
 * A change is told by the CRC, because an encoder that restarts, or a second file, uses the same version again.
 */
export class ProgramChooser {
  readonly #counters: TsCounters;
  readonly #onMap: (map: ProgramMap) => void;
  #readers: Map<number, SectionReader>;
  /** The sections of the association table, by their numbers. */
  readonly #association = new Map<number, { readonly crc: number; readonly entries: readonly Entry[] }>();
  #associationVersion = -1;
  #programs: Program[] = [];
  #chosenNumber: number | undefined;
  #reported: ProgramMap | undefined;

  constructor(counters: TsCounters, onMap: (map: ProgramMap) => void) {
    this.#counters = counters;
    this.#onMap = onMap;
    this.#readers = new Map([[ASSOCIATION_PID, new SectionReader(counters)]]);
  }

  knows(pid: number): boolean {
    return this.#readers.has(pid);
  }

  read(pid: number, payload: Buffer, startsUnit: boolean, counter: number): void {
    for (const section of this.#readers.get(pid)?.read(payload, startsUnit, counter) ?? []) {
      if (section.tableId === TABLE_ID.map) this.#readMap(pid, section);
      else if (pid === ASSOCIATION_PID) this.#readAssociation(section);
    }
  }

  /** §2.4.4.3. */
  #readAssociation({ version, number, lastNumber, crc, body }: Section): void {
    if (this.#association.get(number)?.crc === crc) return;
    if (version !== this.#associationVersion) this.#association.clear();
    this.#associationVersion = version;
    const entries = Array.from({ length: body.length >> 2 }, (_, place) => ({
      programNumber: body.readUInt16BE(4 * place),
      mapPid: body.readUInt16BE(4 * place + 2) & PID_MASK,
    }));
    this.#association.set(number, { crc, entries });

    const listed: Entry[] = [];
    for (let part = 0; part <= lastNumber && listed.length < MAX_PROGRAMS; part++) {
      const section = this.#association.get(part);
      if (!section) return;
      listed.push(...section.entries.filter(({ programNumber }) => programNumber !== NETWORK_PROGRAM));
    }
    this.#programs = listed.slice(0, MAX_PROGRAMS).map((entry) => ({ ...entry }));
    if (!this.#programs.some(({ programNumber }) => programNumber === this.#chosenNumber))
      this.#chosenNumber = undefined;
    const pids = [ASSOCIATION_PID, ...this.#programs.map(({ mapPid }) => mapPid)];
    this.#readers = new Map(pids.map((pid) => [pid, this.#readers.get(pid) ?? new SectionReader(this.#counters)]));
  }

  #readMap(pid: number, section: Section): void {
    if (this.#chosenNumber !== undefined && section.extension !== this.#chosenNumber) return;
    const program = this.#programs.find(
      ({ programNumber, mapPid }) => programNumber === section.extension && mapPid === pid,
    );
    if (!program) return;
    const isRepeat = program.latest?.crc === section.crc;
    if (!isRepeat) {
      const map = unlessMalformed(() => parseProgramMap(section, pid));
      if (map) program.latest = { crc: section.crc, map };
      else this.#counters.badSections++;
    }
    const map = this.#chosenNumber === undefined ? this.#choose(isRepeat) : program.latest?.map;
    if (!map || map === this.#reported) return;
    this.#reported = map;
    this.#onMap(map);
  }

  /** A filtered multiplex lists programs that it lacks, so a map is awaited only until another has come round again. */
  #choose(hasWaited: boolean): ProgramMap | undefined {
    for (const { latest } of this.#programs) {
      if (!latest && !hasWaited) return undefined;
      if (!latest || latest.map.tracks.length === 0) continue;
      this.#chosenNumber = latest.map.programNumber;
      return latest.map;
    }
    // With nothing to choose, the first map still says what the sender has.
    return this.#programs.find(({ latest }) => latest)?.latest?.map;
  }
}
