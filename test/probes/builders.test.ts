import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  lintProbes,
  livenessProbe,
  poolProbes,
  probeTiming,
  readinessProbe,
  startupProbe,
} from '../../src/probes/index.js';

const httpGet = { path: '/ready', port: 8080 };

test('readiness runs every second unless told otherwise, and liveness keeps the defaults of Kubernetes', () => {
  expect(readinessProbe({ httpGet })).toStrictEqual({ httpGet, periodSeconds: 1 });
  expect(readinessProbe({ httpGet, periodSeconds: undefined })).toStrictEqual({ httpGet, periodSeconds: 1 });
  expect(readinessProbe({ httpGet, periodSeconds: 5 })).toStrictEqual({ httpGet, periodSeconds: 5 });
  expect(livenessProbe({ httpGet })).toStrictEqual({ httpGet });
});

test.each([{ httpGet }, { tcpSocket: { port: 'http' } }, { grpc: { port: 8080, service: 'faces' } }])(
  'poolProbes makes two probes of %j in which the linter finds nothing',
  (handler) => {
    const probes = poolProbes({ ...handler, maxStartupSeconds: 60 });
    expect(probes).toStrictEqual({
      startupProbe: { ...handler, periodSeconds: 1, failureThreshold: 62 },
      readinessProbe: { ...handler, periodSeconds: 1 },
    });
    const container = { ports: [{ name: 'http', containerPort: 8080 }], ...probes };
    expect(lintProbes(container, { startupSeconds: 60 })).toEqual([]);
  },
);

test('an exec probe gets time to start its process', () => {
  const exec = { command: ['test', '-f', '/tmp/warm'] };
  expect(poolProbes({ exec, maxStartupSeconds: 5 }).startupProbe.timeoutSeconds).toBe(5);
  expect(livenessProbe({ exec, timeoutSeconds: 2 }).timeoutSeconds).toBe(2);
});

test('a longer readiness period leaves the startup probe quick', () => {
  expect(
    poolProbes({ httpGet, maxStartupSeconds: 5, readinessPeriodSeconds: 10, timeoutSeconds: 2 }),
  ).toMatchObject({
    startupProbe: { periodSeconds: 1, timeoutSeconds: 2 },
    readinessProbe: { periodSeconds: 10, timeoutSeconds: 2 },
  });
});

test('the threshold is the least that leaves a second to spare, wherever the ticks fall', () => {
  const tenths = (max: number) => fc.nat(max * 10).map((value) => value / 10);
  fc.assert(
    fc.property(
      tenths(600),
      fc.nat(30),
      fc.nat(60),
      (maxStartupSeconds, periodSeconds, initialDelaySeconds) => {
        const probe = startupProbe({ httpGet, maxStartupSeconds, periodSeconds, initialDelaySeconds });
        const period = periodSeconds || 10;
        // The worst case: a tick falls just as the delay ends.
        const lastAttempt = initialDelaySeconds + (probe.failureThreshold! - 1) * period;
        expect(lastAttempt).toBeGreaterThanOrEqual(maxStartupSeconds + 1);
        expect(probe.failureThreshold).toBeGreaterThanOrEqual(1);
        if (probe.failureThreshold! > 1) expect(lastAttempt - period).toBeLessThan(maxStartupSeconds + 1);
      },
    ),
    { seed: 5, numRuns: 500 },
  );
});

test('a startup probe takes a threshold instead of a time', () => {
  expect(startupProbe({ httpGet, failureThreshold: 30 })).toEqual({
    httpGet,
    periodSeconds: 1,
    failureThreshold: 30,
  });
});

test('liveness outlasts maxBusySeconds, and its delay does not count toward that', () => {
  const probe = livenessProbe({ httpGet, initialDelaySeconds: 100, maxBusySeconds: 60 });
  expect(probeTiming(probe).noticeFailure.earliestSeconds).toBe(70);
});

test('the probes share nothing with the options or with each other', () => {
  const probes = poolProbes({ httpGet, maxStartupSeconds: 5 });
  probes.startupProbe.httpGet!.port = 1;
  expect([httpGet.port, probes.readinessProbe.httpGet!.port]).toEqual([8080, 8080]);
});

test.each<[string, (options: any) => unknown, unknown]>([
  ['`options`', readinessProbe, undefined],
  ['`readinessProbe` to have a handler', readinessProbe, {}],
  ['readinessProbe.tcpSocket', readinessProbe, { httpGet, tcpSocket: { port: 1 } }],
  ['readinessProbe.httpGet.port', readinessProbe, { httpGet: { port: '8080' } }],
  ['readinessProbe.periodSeconds', readinessProbe, { httpGet, periodSeconds: NaN }],
  ['terminationGracePeriodSeconds', readinessProbe, { httpGet, terminationGracePeriodSeconds: 5 }],
  ['Unknown option `period`', readinessProbe, { httpGet, period: 5 }],
  ['Unknown option `url`', readinessProbe, { httpGet: { port: 1, url: '/' } }],
  ['Unknown option `val`', readinessProbe, { httpGet: { port: 1, httpHeaders: [{ name: 'A', val: '' }] } }],
  ['livenessProbe.successThreshold', livenessProbe, { httpGet, successThreshold: 2 }],
  ['maxBusySeconds', livenessProbe, { httpGet, maxBusySeconds: -1 }],
  ['maxStartupSeconds', startupProbe, { httpGet }],
  ['maxStartupSeconds', startupProbe, { httpGet, failureThreshold: 0 }],
  ['failureThreshold', startupProbe, { httpGet, maxStartupSeconds: 5, failureThreshold: 5 }],
  ['maxStartupSeconds', poolProbes, { httpGet }],
  ['maxStartupSeconds', poolProbes, { httpGet, maxStartupSeconds: Infinity }],
  ['maxStartupSeconds', poolProbes, { httpGet, maxStartupSeconds: 2 ** 31 }],
  ['readinessPeriodSeconds', poolProbes, { httpGet, maxStartupSeconds: 5, readinessPeriodSeconds: 0 }],
])('bad input is refused with an error that says %s', (words, builder, options) => {
  expect(() => builder(options)).toThrow(
    expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringContaining(words) }),
  );
});
