import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { openTab } from './browser.ts';

const SCRIPTS = ['in-page.js', 'layers-in-page.js'].map((name) =>
  readFileSync(`${import.meta.dirname}/${name}`, 'utf8'),
);

/** A tab that publishes simulcast, or views and keeps a log of each picture that it shows. */
export async function openLayersClient(browser, server) {
  const page = await openTab(browser, `${server.url.replace('127.0.0.1', 'localhost')}/readyz`);
  await page.evaluate(SCRIPTS.join('\n'));
  const call = (method, ...args) => page.evaluate((name, rest) => globalThis.layers[name](...rest), method, args);
  const start = async (method, url, options = {}) => {
    const id = await call(method, url, options);
    const methods = ['log', 'stats', 'setActive', 'close'].map((name) => [name, (...args) => call(name, id, ...args)]);
    const location = await call('location', id);
    return { ...Object.fromEntries(methods), location, id: location.split('.').at(-2) };
  };
  return {
    publish: (url, options) => start('publish', url, options),
    watch: (url, options) => start('watch', url, options),
  };
}

/** Waits until it has shown some pictures of this width, from now on. */
export async function expectWidth(viewer, width, count = 8) {
  const before = (await viewer.log()).shown.length;
  const latest = async () => (await viewer.log()).shown.slice(before).slice(-count);
  await expect.poll(async () => (await latest()).map((picture) => picture.width)).toEqual(Array(count).fill(width));
}

export function longestFreezeMs(shown) {
  return Math.max(...shown.slice(1).map(({ atMs }, place) => atMs - shown[place].atMs));
}
