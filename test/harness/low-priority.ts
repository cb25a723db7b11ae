// Set-up for tests that only compute, so that they take the CPU that tests in real time leave. Children inherit it.
import { constants, getPriority, setPriority } from 'node:os';

setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
