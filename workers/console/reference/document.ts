// As much of OpenAPI 3.1 as the edge's document uses.

export interface Schema {
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly description?: string;
  readonly default?: unknown;
  readonly enum?: readonly unknown[];
  readonly anyOf?: readonly Schema[];
  readonly items?: Schema;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema | boolean;
  readonly required?: readonly string[];
  readonly minimum?: number;
  readonly maximum?: number;
  readonly format?: string;
}

export interface Payload {
  readonly description?: string;
  readonly content?: Readonly<Record<string, { readonly schema: Schema }>>;
}

export interface Route {
  readonly method: string;
  readonly path: string;
  readonly operationId?: string;
  readonly summary: string;
  readonly description?: string;
  readonly tags: readonly string[];
  readonly 'x-role'?: string;
  readonly parameters?: readonly { name: string; in: string; required?: boolean; schema: Schema }[];
  readonly requestBody?: Payload;
  readonly responses: Readonly<Record<string, Payload>>;
}

export interface OpenApi {
  readonly info: { readonly version: string };
  readonly paths: Readonly<Record<string, Readonly<Record<string, Omit<Route, 'method' | 'path'>>>>>;
}

export function routesOf({ paths }: OpenApi): Route[] {
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({ ...route, path, method: method.toUpperCase() })),
  );
}

export function describeType(schema: Schema): string {
  const { type = 'any', anyOf, items, minimum, maximum, format } = schema;
  if (schema.enum) return schema.enum.map((value) => JSON.stringify(value)).join(' | ');
  if (anyOf) return [...new Set(anyOf.map(describeType))].join(', or ');
  if (items) return `list of ${describeType(items)}`;
  const range = minimum !== undefined && maximum !== undefined ? `, ${minimum} to ${maximum}` : '';
  return [type].flat().join(' or ') + (format ? ` (${format})` : '') + range;
}

/** The fields that a value has: its own, those of its items, or those of each of its named entries. */
export function fieldsOf(schema: Schema): { name: string; required: boolean; schema: Schema }[] {
  const { items, properties = {}, additionalProperties: entry, required = [] } = schema;
  if (items) return fieldsOf(items);
  const own = Object.entries(properties).map(([name, field]) => ({
    name,
    required: required.includes(name),
    schema: field,
  }));
  return typeof entry === 'object' && entry.type ? [...own, { name: '‹name›', required: false, schema: entry }] : own;
}
