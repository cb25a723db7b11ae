// That file of the suite, with the cases that are too slow for it.
process.env.TEST_EVERY_CASE = '1';
await import('../../e2e/forwarding.test.ts');
