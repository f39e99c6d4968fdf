// The tests of commands and files once more, on a client that gives each call a stream of its own.
import { describe } from 'vitest';
import { clientOptions } from './fixture.js';

clientOptions.reuseShells = false;

describe('commands', () => import('./exec.test.js'));
describe('files', () => import('./files.test.js'));
describe('input', () => import('./input.test.js'));
describe('sessions', () => import('../sessions/commands.test.js'));
describe('streams, processes and folders', () => import('./contract.test.js'));
