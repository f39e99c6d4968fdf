// One request to the API server, and the errors that say what became of it.
import { messageOf, type PodOpsError } from '../../model/errors.js';
import { isRecord } from '../../model/input/expect.js';
import { expectNamespace, expectObjectName } from '../../model/input/names.js';
import { requestError } from '../../model/message-parts.js';
import { POD_VERBS } from '../../model/pod-ops.js';

/** What a request does, in the terms of a Role. */
export interface Access {
  readonly verb: 'get' | 'list' | 'watch' | 'create' | 'patch' | 'delete';
  /** A second verb that the API server checks for the same request. */
  readonly alsoNeeds?: 'create';
  /** Default: the core group. */
  readonly group?: string;
  /** With its subresource, as in `deployments/scale`. */
  readonly resource: string;
  readonly namespace?: string;
  readonly name?: string;
}

export interface ApiCall extends Access {
  readonly method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly body?: unknown;
  /** Default: `application/json`. */
  readonly contentType?: string;
}

/** Invalid names are refused. Escaping would not help: an empty name or `..` would still address something else. */
export function namespacedPath(
  { group, resource, namespace }: Access,
  target?: { readonly name: string },
): string {
  const [collection, subresource] = resource.split('/');
  return (
    `${group ? `/apis/${group}/v1` : '/api/v1'}/namespaces/${expectNamespace('namespace', namespace)}/${collection}` +
    (target ? `/${expectObjectName('name', target.name)}` : '') +
    (subresource ? `/${subresource}` : '')
  );
}

export function describeAccess({ verb, resource, name, namespace }: Access): string {
  return `${verb} ${resource}${name ? ` "${name}"` : ''}${namespace ? ` in namespace "${namespace}"` : ''}`;
}

/** Every client needs all five verbs on pods, so the advice for one of them names them all. */
export function grantAdvice({ verb, alsoNeeds, group = '', resource, namespace }: Access): string {
  const needed =
    resource === 'pods' && POD_VERBS.some((each) => each === verb)
      ? POD_VERBS
      : [verb, ...(alsoNeeds ? [alsoNeeds] : [])];
  const verbs = needed.map((each) => `"${each}"`).join(', ');
  return (
    `Bind this identity to a ${namespace ? `Role in "${namespace}"` : 'ClusterRole'} that has the rule ` +
    `{ apiGroups: ["${group}"], resources: ["${resource}"], verbs: [${verbs}] }.`
  );
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export interface Refusal {
  readonly status: number;
  /** A Status object, or else whatever text came. */
  readonly body: unknown;
  readonly retryAfter?: string;
  readonly anonymous?: boolean;
}

export function refused(call: Access, refusal: Refusal): PodOpsError {
  const { status, body } = refusal;
  const text = isRecord(body) ? body.message : body;
  const said = typeof text === 'string' ? text.replace(/\s+/g, ' ').trim().slice(0, 1_000) : '';
  const answer = `HTTP ${status}${said && `, ${said.replace(/\.$/, '')}`}.`;
  return requestError(describeAccess(call), `${answer} ${adviceFor(call, refusal, said)}`.trim(), {
    status,
    retryAfterMs: retryAfterMs(refusal),
  });
}

/** How the API server words a denial by RBAC or another authorizer. The group is the verb. */
const AUTHORIZER_DENIAL = /^(?:\S+ (?:"[^"]*" )?is )?forbidden: User ".*?" cannot (\S+) /;

function adviceFor(call: Access, { status, anonymous }: Refusal, said: string): string {
  if (status !== 401 && status !== 403) return '';
  if (anonymous) {
    return (
      "No credential was sent. Give the kubeconfig's user one. If it has a `tokenFile`, leave `kubeConfig` out: " +
      "client-node's loader drops that field. An http:// server is sent no credentials."
    );
  }
  if (status === 401)
    return 'The credential was not accepted. Log in again, or renew the token or certificate.';
  // Webhooks, quotas and Pod Security answer 403 too, each in its own words. No Role would satisfy them.
  const deniedVerb = AUTHORIZER_DENIAL.exec(said)?.[1];
  if (deniedVerb?.startsWith('impersonate')) return "Check the kubeconfig's `as` fields.";
  // Where owner references are checked, as on OpenShift, a claim also needs the right to delete the pod.
  if (said.includes("cannot set an ownerRef on a resource you can't delete")) {
    return grantAdvice({ ...call, verb: 'delete' });
  }
  const givesNoReason = /^(forbidden)?$/i.test(said);
  return deniedVerb || givesNoReason ? grantAdvice(call) : '';
}

/** The Retry-After header holds seconds or a date. A Status can give seconds too. */
function retryAfterMs({ retryAfter = '', body }: Refusal): number | undefined {
  if (/^\d+$/.test(retryAfter)) return Number(retryAfter) * 1000;
  if (retryAfter.endsWith('GMT') && Date.parse(retryAfter))
    return Math.max(0, Date.parse(retryAfter) - Date.now());
  const seconds = isRecord(body) && isRecord(body.details) ? body.details.retryAfterSeconds : undefined;
  return typeof seconds === 'number' && seconds >= 0 ? seconds * 1000 : undefined;
}

/** An error with no status, which tells the caller that a write may have been stored. */
export function unanswered(call: Access, why: string, cause?: unknown): PodOpsError {
  return requestError(describeAccess(call), `${why}.`, cause === undefined ? {} : { cause });
}

export function disconnected(call: Access, server: string, cause: unknown): PodOpsError {
  // When every address of a name fails, Node's error has a code and no message.
  const { code = '' } = cause as NodeJS.ErrnoException;
  const failure = `the connection to ${server} failed (${messageOf(cause).trim() || code})`;
  return unanswered(call, failure + certificateAdvice(code), cause);
}

function certificateAdvice(code: string): string {
  if (!/CERT|SIGNATURE|ISSUER/.test(code)) return '';
  const advice = ". Check the kubeconfig's certificate-authority and tls-server-name";
  // Without key identifiers, OpenSSL tries only the first authority with the issuer's name. Go tries them all.
  return code === 'CERT_SIGNATURE_FAILURE'
    ? `${advice}. If two authorities there have the same name, put the current one first`
    : advice;
}
