// The edge reads KLV too, so these are defined where both halves can import them.
export { MalformedError, unlessMalformed } from '../../shared/media/malformed.ts';
