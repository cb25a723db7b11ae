import { Refusal } from '../../shared/refusal.ts';

/** Those in a player's `?codecs=`, in any case. Throws a `Refusal` for a name that is not among the known. */
export function codecsNamed<Name extends string>(list: string, known: readonly Name[]): Name[] {
  return list.split(',').map((name) => {
    const codec = known.find((candidate) => candidate.toLowerCase() === name.trim().toLowerCase());
    if (codec) return codec;
    throw new Refusal(
      'bad-request',
      `The parameter "codecs" has an unknown name. It takes: ${known.join(', ').toLowerCase()}.`,
    );
  });
}
