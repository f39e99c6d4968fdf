// Figures, and how they stand against their targets.
export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1]!;
}

export const median = (values: number[]) => percentile(values, 0.5);
export const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
export const round = (value: number) => Number(value.toPrecision(3));

export const missed: string[] = [];

export function report(what: string, value: number, target?: { atMost: number } | { atLeast: number }): void {
  let verdict = '';
  if (target) {
    const isMet = 'atMost' in target ? value <= target.atMost : value >= target.atLeast;
    const bound = 'atMost' in target ? `at most ${target.atMost}` : `at least ${target.atLeast}`;
    verdict = `  ${isMet ? 'ok' : 'MISSED'} (${bound})`;
    if (!isMet) missed.push(what);
  }
  console.log(`${what.padEnd(78)} ${String(round(value)).padStart(8)}${verdict}`);
}
