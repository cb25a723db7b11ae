// An interceptor that makes NACK useless for streams named "deaf": none reaches a publisher, and no viewer's is answered.
export default ({ path }) =>
  path.endsWith('/deaf')
    ? {
        bindOutgoingRtp: (stream) => void Object.assign(stream, { resend: () => false }),
        bindOutgoingRtcp: (next) => (packets, attributes) => {
          if (!packets.some(({ type }) => type === 'nack')) next(packets, attributes);
        },
      }
    : undefined;
