/** Something that a check found, and what to do about it. */
export interface Finding {
  /** The stable name of the rule. */
  rule: string;
  severity: 'error' | 'warning' | 'info';
  /** Where: a field's path in a manifest, or an object in the cluster. */
  path: string;
  message: string;
  fix: string;
}

const SEVERITIES = ['error', 'warning', 'info'];

export function bySeverity(a: Finding, b: Finding): number {
  return SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity);
}
