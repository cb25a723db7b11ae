/** Alert descriptions (RFC 5246 §7.2). */
export const ALERT = {
  close_notify: 0,
  unexpected_message: 10,
  bad_record_mac: 20,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  certificate_unknown: 46,
  illegal_parameter: 47,
  unknown_ca: 48,
  decode_error: 50,
  decrypt_error: 51,
  protocol_version: 70,
  internal_error: 80,
} as const;
export type AlertName = keyof typeof ALERT;

export const ALERT_LEVEL = { warning: 1, fatal: 2 } as const;

export function describeAlert(description: number): string {
  return Object.entries(ALERT).find(([, value]) => value === description)?.[0] ?? `alert ${description}`;
}

/** Ends a handshake. The peer is sent `alert`. */
export class HandshakeError extends Error {
  override readonly name = 'HandshakeError';
  readonly alert: AlertName;

  constructor(alert: AlertName, message: string) {
    super(message);
    this.alert = alert;
  }
}
