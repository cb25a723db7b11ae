import { type ComponentChildren, type JSX, render } from 'preact';
import type { Target } from '../session/signalling.ts';
import type { Connection } from '../session/stay-connected.ts';

/** `app/stream`, from `/watch/app/stream` or `/publish/app/stream`. */
const STREAM_PATH = location.pathname.split('/').slice(2, 4).join('/');

export interface Notice {
  readonly title: string;
  readonly detail?: string;
}

/** The rest of the page's query goes along exactly as it is written, since it may be signed. */
export function targetFor(route: 'whip' | 'whep' | 'hls' | 'dvr', file?: string): Target {
  const rest = location.search
    .slice(1)
    .split('&')
    .filter((pair) => pair !== '' && !/^(token|via)=/.test(pair));
  return {
    url: `/${route}/${STREAM_PATH}${file ? `/${encodeURIComponent(file)}` : ''}${rest.length > 0 ? `?${rest.join('&')}` : ''}`,
    token: new URLSearchParams(location.search).get('token')?.trim(),
  };
}

export function mount(verb: string, page: JSX.Element): void {
  document.title = `${verb} ${STREAM_PATH} · Millrace`;
  render(page, document.getElementById('page') ?? document.body);
}

export function Header({ status }: { status: string }): JSX.Element {
  return (
    <header>
      <span class="mark" />
      <h1>{STREAM_PATH}</h1>
      <span class={status === 'Live' ? 'badge live' : 'badge'} role="status">
        {status}
      </span>
    </header>
  );
}

/** The picture, with a notice over it when there is something to say. */
export function Stage({ notice, children }: { notice: Notice | undefined; children: ComponentChildren }): JSX.Element {
  return (
    <div class="stage">
      {children}
      {notice && (
        <div class="notice" role="alert">
          <strong>{notice.title}</strong>
          {notice.detail && <span>{notice.detail}</span>}
        </div>
      )}
    </div>
  );
}

/** Appears when the token is at fault. Submitting it loads the page again with the new one. */
export function TokenForm({ connection }: { connection: Connection | undefined }): JSX.Element | null {
  if (connection?.state !== 'refused' || !/^(token-|jwt-|wrong-scope)/.test(connection.reason)) return null;
  const others = [...new URLSearchParams(location.search)].filter(([name]) => name !== 'token');
  return (
    <form class="controls">
      {others.map(([name, value]) => (
        <input key={name} type="hidden" name={name} value={value} />
      ))}
      <label>
        Token
        <input name="token" required autocomplete="off" autocapitalize="off" spellcheck={false} />
      </label>
      <button type="submit">Use this token</button>
    </form>
  );
}
