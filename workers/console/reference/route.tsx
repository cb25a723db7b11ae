import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { describeType, fieldsOf, type Payload, type Route, type Schema } from './document.ts';

interface Field {
  readonly name: string;
  readonly required?: boolean;
  readonly in?: string;
  readonly schema: Schema;
}

/** One line, which opens into all that the document says of the route. */
export function RouteEntry({ route }: { route: Route }): JSX.Element {
  const { method, path, summary, description, operationId, parameters = [], requestBody, responses } = route;
  const id = operationId ?? `${method}${path}`.replace(/\W+/g, '-');
  const [open, setOpen] = useState(location.hash === `#${id}`);
  const outcomes = Object.entries(responses);
  const [, success] = outcomes[0] ?? [];
  return (
    <details id={id} class="route" open={open} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <span class={`method ${method.toLowerCase()}`}>{method}</span>
        <code>{path.split(/(?=\/)/).flatMap((segment) => [segment, <wbr key={segment} />])}</code>
        <span class="about">{summary}</span>
        {route['x-role'] && <span class="badge">{route['x-role']}</span>}
      </summary>
      {open && (
        <div class="body">
          {description && <p>{description}</p>}
          {operationId && (
            <p>
              In the client:{' '}
              <a href={`#${id}`}>
                <code>{operationId}()</code>
              </a>
            </p>
          )}
          {parameters.length > 0 && <h3>Parameters</h3>}
          <Fields fields={parameters} />
          <Content title="Body" payload={requestBody} />
          <Content title="Reply" payload={success} />
          <h3>Statuses</h3>
          <ul class="fields">
            {outcomes.map(([status, outcome]) => (
              <li key={status}>
                <code>{status}</code> {outcome.description}
              </li>
            ))}
          </ul>
        </div>
      )}
    </details>
  );
}

function Content({ title, payload }: { title: string; payload: Payload | undefined }): JSX.Element | null {
  const [entry] = Object.entries(payload?.content ?? {});
  if (!entry) return null;
  const [type, { schema }] = entry;
  return (
    <>
      <h3>
        {title} <span class="about">{type}</span>
      </h3>
      <Fields fields={fieldsOf(schema)} />
    </>
  );
}

function Fields({ fields }: { fields: readonly Field[] }): JSX.Element | null {
  if (fields.length === 0) return null;
  return (
    <ul class="fields">
      {fields.map(({ name, required, in: place, schema }) => {
        const inner = fieldsOf(schema);
        const usual = schema.default !== undefined && inner.length === 0 && `default ${JSON.stringify(schema.default)}`;
        const notes = [describeType(schema), place && `in the ${place}`, required && 'required', usual];
        return (
          <li key={name}>
            <code>{name}</code> <span class="about">{notes.filter(Boolean).join(' · ')}</span>
            {schema.description && <div>{schema.description}</div>}
            <Fields fields={inner} />
          </li>
        );
      })}
    </ul>
  );
}
