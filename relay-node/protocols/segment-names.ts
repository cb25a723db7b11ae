// The names of a lane's files, without their extension.

export type SegmentName =
  | { readonly kind: 'header'; readonly epoch: number }
  | { readonly kind: 'segment'; readonly number: number }
  | { readonly kind: 'part'; readonly number: number; readonly part: number }
  /** The segment that starts then. DASH names them so, since FFmpeg loses count of numbers in a timeline. */
  | { readonly kind: 'time'; readonly ticks: number };

export const SEGMENT_NAMES = {
  header: (epoch: number): string => `init-${epoch}`,
  segment: (number: number): string => `${number}`,
  part: (number: number, part: number): string => `${number}-${part}`,
  time: (ticks: string): string => `at-${ticks}`,
};

const NAME = /^(?:(init|at|0|[1-9]\d{0,14})-)?(0|[1-9]\d{0,14})$/;

export function readSegmentName(name: string): SegmentName | undefined {
  const [, first, last] = NAME.exec(name) ?? [];
  if (last === undefined) return undefined;
  if (first === undefined) return { kind: 'segment', number: Number(last) };
  if (first === 'init') return { kind: 'header', epoch: Number(last) };
  return first === 'at'
    ? { kind: 'time', ticks: Number(last) }
    : { kind: 'part', number: Number(first), part: Number(last) };
}
