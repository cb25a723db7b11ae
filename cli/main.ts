#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';

const NODE_MAJOR = 24;
if (Number.parseInt(process.versions.node, 10) < NODE_MAJOR) {
  console.error(
    `millrace: this is Node ${process.version}, and it needs ${NODE_MAJOR}. "npm start" and "npx millrace" bring their own.`,
  );
  process.exit(1);
}

// Node's defaults suit short-lived garbage, but a relay keeps sessions and frames for longer. These are set before the
// rest loads, since loading alone grows the heap.

// A small buffer that is kept would hold on to the whole 64 KB pool that it was cut from.
Buffer.poolSize = 0;
// V8 would answer so many survivors by growing the young generation to 64 MB,
setFlagsFromString('--semi-space-growth-factor=1');
// and would let the old one double before collecting what has been let go.
setFlagsFromString('--heap-growing-percent=50');

await import('./program.ts');
