export interface Finding {
  readonly step: string;
  /** A warning is something that works, but not for every client or not as well as it could. */
  readonly verdict: 'ok' | 'warn' | 'fail';
  readonly detail: string;
  readonly cure?: string;
}

export function ok(step: string, detail: string): Finding {
  return { step, verdict: 'ok', detail };
}

export function warn(step: string, detail: string, cure: string): Finding {
  return { step, verdict: 'warn', detail, cure };
}

export function fail(step: string, detail: string, cure: string): Finding {
  return { step, verdict: 'fail', detail, cure };
}
