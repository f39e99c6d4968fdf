// Unit test files take turns in one process. This runs before each, and undoes what an earlier one left in place.
import { vi } from 'vitest';
import { disableAsyncStorage } from './async-storage.js';
import { restoreGlobals } from './globals.js';

vi.useRealTimers();
vi.unstubAllGlobals();
vi.unstubAllEnvs();
restoreGlobals();
disableAsyncStorage();
