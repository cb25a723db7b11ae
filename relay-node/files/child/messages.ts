// Between a relay and the process that takes MP4, WebM and Ogg apart for it. The child opens no file: it asks for bytes.

export interface TrackFacts {
  readonly kind: 'video' | 'audio';
  /** As mediabunny names it, or else as the file does. */
  readonly codec: string;
  readonly config?: Uint8Array;
  readonly sampleRate?: number;
  readonly channels?: number;
  readonly language?: string;
}

export interface Contents {
  /** The main picture if there is one, and then the sounds, the main one first. */
  readonly tracks: readonly TrackFacts[];
  /** Where the file says that it ends, if it does. */
  readonly endMs?: number;
}

export interface RawSample {
  readonly data: Uint8Array;
  readonly presentMs: number;
  readonly durationMs: number;
}

/** `open` is answered with `Contents`, and `samples` with the next few of a track, or with none at its end. */
export type Question =
  | { readonly type: 'open'; readonly file: number; readonly size: number }
  | { readonly type: 'samples'; readonly file: number; readonly track: number };

export type ToChild =
  | (Question & { readonly id: number })
  | { readonly type: 'close'; readonly file: number }
  | { readonly type: 'bytes'; readonly id: number; readonly bytes: Uint8Array };

export type FromChild =
  | { readonly type: 'answer'; readonly id: number; readonly value: Contents | RawSample[] }
  | { readonly type: 'failure'; readonly id: number; readonly detail: string }
  | { readonly type: 'read'; readonly id: number; readonly file: number; readonly start: number; readonly end: number };
