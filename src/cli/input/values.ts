// The values of flags that have a unit: durations, shares and rates.
import type { Flags } from './flags.js';

export const MS_PER_UNIT = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1, us: 1e-3, ns: 1e-6 };
export type Unit = keyof typeof MS_PER_UNIT;

const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const DURATION_PART = new RegExp(`${NUMBER}(ms|s|m|h|d)`, 'g');
const SHARE = new RegExp(`^${NUMBER}(%?)$`);
const RATE = new RegExp(`^${NUMBER}(?:/(s|m|h|d))?$`);

/** Node's timers count to just under 25 days. */
const MAX_DURATION_MS = 24 * MS_PER_UNIT.d;

/** Milliseconds. A number with no unit is refused, as by kubectl: `--older-than 10` could mean anything. */
export function durationMs(flags: Flags, name: string): number | undefined {
  return flags.read(name, 'a duration with a unit, such as 500ms, 7s or 1h30m, up to 24d', (given) => {
    // This is the one flag for which kubectl takes a whole number as seconds.
    const text = name === 'request-timeout' && /^\d+$/.test(given) ? `${given}s` : given;
    if (text === '0') return 0;
    if (text.replace(DURATION_PART, '') !== '') return undefined;
    const parts = [...text.matchAll(DURATION_PART)];
    const ms = parts.reduce((sum, [, count, unit]) => sum + Number(count) * MS_PER_UNIT[unit as Unit], 0);
    return ms <= MAX_DURATION_MS ? ms : undefined;
  });
}

export function durationSeconds(flags: Flags, name: string): number | undefined {
  const ms = durationMs(flags, name);
  return ms === undefined ? undefined : ms / 1000;
}

/** A time limit in milliseconds. As in kubectl, 0 means no limit. */
export function timeoutMs(flags: Flags, name: string): number | undefined {
  const ms = durationMs(flags, name);
  return ms === 0 ? Infinity : ms;
}

export function wholeNumber(flags: Flags, name: string): number | undefined {
  return flags.read(name, 'a whole number', (text) => (/^\d+$/.test(text) ? Number(text) : undefined));
}

export function share(flags: Flags, name: string): number | undefined {
  return flags.read(name, 'a share above 0% and below 100%, such as 1% or 0.01', (text) => {
    const [, count, percent] = SHARE.exec(text) ?? [];
    const value = Number(percent ? `${count}e-2` : count);
    return value > 0 && value < 1 ? value : undefined;
  });
}

export function perSecond(flags: Flags, name: string): number | undefined {
  return flags.read(name, 'requests a second, such as 10, 0.5 or 600/m', (text) => {
    const [, count, unit = 's'] = RATE.exec(text) ?? [];
    return count === undefined ? undefined : Number(count) / (MS_PER_UNIT[unit as Unit] / 1000);
  });
}
