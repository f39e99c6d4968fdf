import { expect, test } from 'vitest';
import { validateProbe, type ProbeKind } from '../../src/probes/index.js';

const tcpSocket = { port: 80 };

test.each<[ProbeKind, unknown]>([
  ['liveness', null],
  ['liveness', { tcpSocket, exec: null, periodSeconds: 0, successThreshold: 0, timeoutSeconds: null }],
  ['liveness', { tcpSocket, terminationGracePeriodSeconds: 2 ** 40, periodSeconds: 1, timeoutSeconds: 9 }],
  ['readiness', { tcpSocket, successThreshold: 2 ** 31 - 1, misspelt: 1 }],
  ['startup', { exec: { command: [''] } }],
  [
    'startup',
    { httpGet: { port: 'undeclared-1', path: 'no slash', scheme: '', httpHeaders: [{ name: 'X-1' }] } },
  ],
  ['startup', { grpc: { port: 65_535, service: '' } }],
])('the API server accepts the %s probe %j', (kind, probe) => {
  expect(validateProbe(kind, probe)).toEqual([]);
});

test.each<[string, unknown]>([
  ['', 'text'],
  ['', { sleep: { seconds: 1 } }],
  ['.httpGet', { exec: { command: ['true'] }, httpGet: { port: 'UNCHECKED' } }],
  ['.tcpSocket', { tcpSocket: 80 }],
  ['.periodSeconds', { tcpSocket, periodSeconds: -1 }],
  ['.timeoutSeconds', { tcpSocket, timeoutSeconds: 0.5 }],
  ['.failureThreshold', { tcpSocket, failureThreshold: 2 ** 31 }],
  ['.successThreshold', { tcpSocket, successThreshold: 2 }],
  ['.terminationGracePeriodSeconds', { tcpSocket, terminationGracePeriodSeconds: 0 }],
  ['.exec.command', { exec: { command: [] } }],
  ['.exec.command[1]', { exec: { command: ['sleep', 1] } }],
  ['.httpGet.scheme', { httpGet: { port: 80, scheme: 'http' } }],
  ['.httpGet.httpHeaders[0].name', { httpGet: { port: 80, httpHeaders: [{ name: 'a_b', value: '' }] } }],
  ['.grpc.port', { grpc: { port: 'grpc' } }],
  ...[undefined, 0, 65_536, '8080', 'Http', 'a--b', '-a', 'a-', 'sixteen-letters1'].map(
    (port): [string, unknown] => ['.tcpSocket.port', { tcpSocket: { port } }],
  ),
])('it refuses livenessProbe%s in %j', (path, probe) => {
  expect(validateProbe('liveness', probe)).toMatchObject([
    { severity: 'error', path: `livenessProbe${path}` },
  ]);
});

test('it refuses a grace period on readiness', () => {
  expect(validateProbe('readiness', { tcpSocket, terminationGracePeriodSeconds: 5 })).toMatchObject([
    { path: 'readinessProbe.terminationGracePeriodSeconds', fix: 'Remove it.' },
  ]);
});

test('every fault is reported, and a quoted number is told to lose its quotes', () => {
  const findings = validateProbe('startup', { tcpSocket: { port: '80' }, periodSeconds: '5' });
  expect(findings.map(({ fix }) => fix)).toEqual(['Remove the quotes.', 'Remove the quotes.']);
});

test('an unknown kind is the fault of the caller', () => {
  expect(() => validateProbe('livenessProbe' as any, {})).toThrow('`kind`');
});
