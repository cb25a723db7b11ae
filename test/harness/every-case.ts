// Slow cases that repeat another in a different browser or combination. The suite leaves them out, and
// test/proof/combinations/ runs the same files with them.
export const EVERY_CASE = process.env.TEST_EVERY_CASE === '1';

export const inProofOnly = (...cases) => (EVERY_CASE ? cases : []);
