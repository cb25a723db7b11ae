/** RED with ULPFEC in it, as negotiated. */
export interface FecFormat {
  readonly redPayloadType: number;
  readonly ulpfecPayloadType: number;
  /** The RTX that carries RED. */
  readonly rtxPayloadType: number | undefined;
}

/** Those under which one stream's packets travel. */
export interface PayloadTypes {
  readonly payloadType: number;
  readonly rtxPayloadType: number | undefined;
  readonly fec?: FecFormat;
}

/** A packet of this type has the stream's own SSRC and numbering. */
export function isFirstHand(types: PayloadTypes, payloadType: number): boolean {
  const { fec } = types;
  return (
    payloadType === types.payloadType || payloadType === fec?.redPayloadType || payloadType === fec?.ulpfecPayloadType
  );
}

/** The type of the packet inside, if this is one of the stream's RTX types. */
export function typeInsideRtx(types: PayloadTypes, payloadType: number): number | undefined {
  if (payloadType === types.rtxPayloadType) return types.payloadType;
  return payloadType === types.fec?.rtxPayloadType ? types.fec.redPayloadType : undefined;
}

/** The RTX type for a packet of this type, if it has one. */
export function rtxTypeFor(types: PayloadTypes, payloadType: number): number | undefined {
  return payloadType === types.fec?.redPayloadType ? types.fec.rtxPayloadType : types.rtxPayloadType;
}

export function belongsTo(types: PayloadTypes, payloadType: number): boolean {
  return isFirstHand(types, payloadType) || typeInsideRtx(types, payloadType) !== undefined;
}
