/** The RFC 5646 tag for an ISO 639-2 code. Nothing for one that names no language, or is no code. */
export function languageTagOf(code: string | undefined): string | undefined {
  return code && /^[a-z]{3}$/i.test(code) && !/^und$/i.test(code) ? Intl.getCanonicalLocales(code)[0] : undefined;
}
