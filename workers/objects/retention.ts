import type { Env } from '../env.ts';
import type { RetentionObject } from './retention-object.ts';

export function retentionOf(env: Env): DurableObjectStub<RetentionObject> {
  return env.RETENTION.getByName('retention');
}
