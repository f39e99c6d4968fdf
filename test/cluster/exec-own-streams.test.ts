// The tests of commands and files once more, on a client that gives each call a stream of its own.
import { describe } from 'vitest';
import { clientOptions } from '../exec/fixture.js';
// Its hook has to be added to the whole file, and not to the first suite that imports it.
import './harness/concurrent.js';

clientOptions.reuseShells = false;

describe('commands', () => import('./exec.test.js'));
describe('files', () => import('./exec-files.test.js'));
describe('surroundings', () => import('./exec-surroundings.test.js'));
