import { type JSX, render } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type OpenApi, routesOf } from './document.ts';
import { RouteEntry } from './route.tsx';

const DOCUMENT_URL = '/api/v1/openapi.json';

function ReferencePage(): JSX.Element {
  const [api, setApi] = useState<OpenApi | 'failed'>();
  const [search, setSearch] = useState('');
  useEffect(() => {
    fetch(DOCUMENT_URL)
      .then((response) => (response.ok ? response.json() : 'failed'))
      .then(setApi, () => setApi('failed'));
  }, []);
  useEffect(() => {
    if (api) document.getElementById(location.hash.slice(1))?.scrollIntoView();
  }, [api]);

  const loaded = typeof api === 'object' ? api : undefined;
  const words = search.toLowerCase().split(/\s+/);
  const routes = (loaded ? routesOf(loaded) : []).filter(({ method, path, summary, operationId = '' }) =>
    words.every((word) => `${method} ${path} ${summary} ${operationId}`.toLowerCase().includes(word)),
  );
  return (
    <main>
      <header>
        <span class="mark" />
        <h1>The Millrace API</h1>
        {loaded && <span class="badge">{loaded.info.version}</span>}
      </header>
      <p class="intro">
        Send a key as <code>Authorization: Bearer</code>. Beside each route is the least role that it needs. Errors are
        RFC 9457 problems, whose <code>detail</code> names the cause and the cure. This page is drawn from the{' '}
        <a href={DOCUMENT_URL}>OpenAPI document</a>.
      </p>
      <label>
        Find a route
        <input type="search" value={search} onInput={(event) => setSearch(event.currentTarget.value)} />
      </label>
      {routes.length === 0 && (
        <p role="status">{loaded ? 'No route matches.' : api ? 'The document could not be loaded.' : 'Loading…'}</p>
      )}
      {Array.from(
        Map.groupBy(routes, ({ tags }) => tags[0]),
        ([tag, group]) => (
          <section key={tag}>
            <h2>{tag}</h2>
            {group.map((route) => (
              <RouteEntry key={route.method + route.path} route={route} />
            ))}
          </section>
        ),
      )}
    </main>
  );
}

render(<ReferencePage />, document.getElementById('page') ?? document.body);
