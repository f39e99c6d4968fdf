// Reads Kubernetes objects for the rules. One that comes from a file has not been validated, so any field may hold anything.
import { isRecord } from '../../model/input/expect.js';
import type { Requirement, Selector } from '../../model/selector.js';
import { fieldsOf, isSet, itemsOf, type Fields } from '../../probes/loose.js';

export type Labels = Readonly<Record<string, string>>;

/** The API group of each kind that the rules read. Calico and Knative, among others, use the same names for other things. */
const GROUPS = {
  NetworkPolicy: 'networking.k8s.io',
  Service: '',
  PodDisruptionBudget: 'policy',
  HorizontalPodAutoscaler: 'autoscaling',
  ScaledObject: 'keda.sh',
};

export function fieldAt(object: unknown, path: string): unknown {
  return path.split('.').reduce((parent, key) => fieldsOf(parent)[key], object);
}

/** Such as `Deployment/worker`. */
export function titleOf(object: Fields): string {
  const parts = [object.kind, fieldAt(object, 'metadata.name') ?? object.name];
  return parts.filter((part) => typeof part === 'string').join('/') || 'manifest';
}

export function ofKind(objects: readonly Fields[], wanted: keyof typeof GROUPS): Fields[] {
  return objects.filter(
    ({ kind, apiVersion }) =>
      kind === wanted &&
      (typeof apiVersion !== 'string' || apiVersion.replace(/\/?[^/]*$/, '') === GROUPS[wanted]),
  );
}

/** `String` would throw on an object that has a field named `toString`. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
}

export function labelsOf(value: unknown): Labels {
  return Object.fromEntries(Object.entries(fieldsOf(value)).map(([key, text]) => [key, textOf(text)]));
}

/** The labels of a pod, or of the pods that a workload makes. */
export function podLabelsOf(workload: Fields): Labels {
  return labelsOf(fieldAt(workload, 'spec.template.metadata.labels') ?? fieldAt(workload, 'metadata.labels'));
}

function requirementOf({ key, operator, values }: Fields): Requirement {
  return {
    key: textOf(key),
    values: operator === 'In' || operator === 'NotIn' ? itemsOf(values).map(textOf) : undefined,
    negated: operator === 'NotIn' || operator === 'DoesNotExist',
  };
}

/** Reads `matchLabels` and `matchExpressions`. With neither, the selector matches every pod. */
export function selectorOf(value: unknown): Selector {
  const { matchLabels, matchExpressions } = fieldsOf(value);
  return [
    ...Object.entries(labelsOf(matchLabels)).map(([key, text]) => ({ key, values: [text], negated: false })),
    ...itemsOf(matchExpressions).filter(isRecord).map(requirementOf),
  ];
}

/** The selector in a field, or `undefined` if the field is absent. */
export function selectorAt(object: Fields, path: string): Selector | undefined {
  const value = fieldAt(object, path);
  return isSet(value) ? selectorOf(value) : undefined;
}
