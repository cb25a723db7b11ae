/** Why a source or a reader ended. */
export interface EndReason {
  readonly code:
    | 'deleted'
    | 'peer-closed'
    | 'ice-timeout'
    | 'dtls-timeout'
    | 'dtls-failed'
    | 'consent-expired'
    | 'replaced'
    | 'stream-ended'
    | 'codec-changed'
    | 'interceptor-failed'
    | 'shutdown'
    | 'internal';
  /** For the operator: what happened and, where there is one, the cure. */
  readonly detail: string;
}
