import type { Env } from '../env.ts';
import type { JournalObject } from './journal-object.ts';

export function journalOf(env: Env): DurableObjectStub<JournalObject> {
  return env.JOURNAL.getByName('journal');
}
