// Every command's flags and help. A command's code is loaded only when it runs, so `size` loads no Kubernetes client.
import type { Host } from '../host.js';
import type { Flags, FlagSpecs } from '../input/flags.js';
import type { Terminal } from '../output/terminal.js';
import { TRACE_FLAGS } from '../trace/flags.js';

export interface Command {
  readonly name: string;
  readonly argument?: string;
  readonly summary: string;
  readonly examples: readonly (readonly [purpose: string, commandLine: string])[];
  readonly flags: FlagSpecs;
  /** `run` resolves with the exit code. */
  load(): Promise<{ run: (flags: Flags, terminal: Terminal, host: Host) => number | Promise<number> }>;
}

const POOL_FLAGS: FlagSpecs = {
  selector: { short: 'l', value: 'LABELS', help: "The labels of the pool's pods, such as app=worker." },
  namespace: { short: 'n', value: 'NAME', help: "The pool's namespace. Default: the context's." },
  kubeconfig: { value: 'FILE', help: "Default: KUBECONFIG, ~/.kube/config, or the pod's service account." },
  context: { value: 'NAME', help: 'The kubeconfig context. Default: the current one.' },
  'request-timeout': {
    value: 'DURATION',
    help: 'The limit for one request. A bare number is seconds. Default: 10s.',
  },
  'state-label': { value: 'KEY', help: 'The label that a claim changes. Default: status.' },
  'state-ready': { value: 'VALUE', help: 'Its value on an idle pod. Default: ready.' },
  'state-busy': { value: 'VALUE', help: 'Its value on a claimed pod. Default: busy.' },
};

export const COMMANDS: readonly Command[] = [
  {
    name: 'init',
    argument: 'sandbox|worker',
    summary: 'Print the manifests of a safe pool, for kubectl apply. It touches no cluster.',
    examples: [
      [
        "A pool for your users' code",
        'kube-idle-pool init sandbox -n sandboxes --image python:3.13-slim | kubectl apply -f -',
      ],
      [
        'A pool of your own HTTP server',
        'kube-idle-pool init worker -n workers --image ocr:1 --port 8080 --ready-path /ready --boot 7s',
      ],
    ],
    flags: {
      namespace: { short: 'n', value: 'NAME', help: 'A namespace for this pool alone. Required.' },
      image: { value: 'IMAGE', help: "The image of the pool's pods. Required." },
      name: { value: 'NAME', help: 'The pods are labelled app=NAME. Default: sandbox or worker.' },
      replicas: { value: 'COUNT', help: 'How many pods to keep warm. Default: 3.' },
      'service-account': {
        value: 'NAMESPACE/NAME',
        help: "Your service's account. Default: a new one, in the pool's namespace.",
      },
      'runtime-class': { value: 'NAME', help: "A runtime such as gvisor. Default: the cluster's own." },
      port: { value: 'PORT', help: "A worker's HTTP port. Required for a worker." },
      'ready-path': { value: 'PATH', help: 'What answers once a worker is warm. Required for a worker.' },
      boot: { value: 'DURATION', help: 'How long a new pod takes to be warm. Required for a worker.' },
      rate: { value: 'RATE', help: "A worker pool's claims a second, which set its replicas." },
    },
    load: () => import('./init.js'),
  },
  {
    name: 'status',
    summary: "Count a pool's pods, and list who holds each claimed one.",
    examples: [
      ['Show who holds what', 'kube-idle-pool status -n workers -l app=worker'],
      ['Print it again at each change', 'kube-idle-pool status -n workers -l app=worker --watch'],
    ],
    flags: {
      watch: { short: 'w', help: 'Keep running, and print the status whenever it changes.' },
      'show-keys': { help: "Show each claim's key. Keys can be secrets." },
      ...POOL_FLAGS,
    },
    load: () => import('./status.js'),
  },
  {
    name: 'check',
    summary: 'Find what is wrong with a live pool, or with its manifests.',
    examples: [
      ['Check a live pool', 'kube-idle-pool check -n workers -l app=worker'],
      ['Check a manifest, with no cluster', 'kube-idle-pool check -f pool.yaml --boot 20s'],
      ['Check what another tool renders', 'kubectl kustomize deploy | kube-idle-pool check -f -'],
    ],
    flags: {
      filename: {
        short: 'f',
        value: 'FILE',
        repeats: true,
        help: 'A manifest, a folder, or - for standard input. May be repeated.',
      },
      recursive: { short: 'R', help: 'With -f, also read the folders inside a folder.' },
      container: { short: 'c', value: 'NAME', help: "The worker's container. The others are sidecars." },
      boot: { value: 'DURATION', help: "The worker's longest boot." },
      busy: { value: 'DURATION', help: 'The longest that a job keeps the worker from answering a probe.' },
      overflow: { value: 'DEPLOYMENT', help: 'Also check the permissions that overflow from it needs.' },
      ...POOL_FLAGS,
    },
    load: () => import('./check.js'),
  },
  {
    name: 'end',
    argument: 'KEY',
    summary: "End a session, and delete its pod after the service's last save.",
    examples: [
      ["End a user's session", 'kube-idle-pool end -n sandboxes -l app=sandbox ann'],
      [
        'End it while no service is running to save it',
        'kube-idle-pool end -n sandboxes -l app=sandbox ann --no-save',
      ],
    ],
    flags: {
      'no-save': { help: 'Call off the last save. What changed since the one before is lost.' },
      timeout: { value: 'DURATION', help: 'The limit for the whole run. Default: 2m.' },
      ...POOL_FLAGS,
    },
    load: () => import('./end.js'),
  },
  {
    name: 'reap',
    summary: 'Delete the claimed pods whose holders have stopped renewing them.',
    examples: [
      [
        'See what would be deleted',
        'kube-idle-pool reap -n workers -l app=worker --older-than 10m --dry-run',
      ],
      ['Delete it', 'kube-idle-pool reap -n workers -l app=worker --older-than 10m'],
    ],
    flags: {
      'older-than': {
        value: 'DURATION',
        help: 'How long a claim must have gone unrenewed. Its own TTL counts if longer. Required.',
      },
      'dry-run': { help: 'List the pods, and delete nothing.' },
      timeout: { value: 'DURATION', help: 'The limit for the whole run. Default: 30s.' },
      ...POOL_FLAGS,
    },
    load: () => import('./reap.js'),
  },
  {
    name: 'size',
    summary: 'Work out how many replicas a pool needs, from a rate or from a request log.',
    examples: [
      ['From a steady rate', 'kube-idle-pool size --rate 10 --processing 2s --boot 7s'],
      ['From real traffic', 'kube-idle-pool size --trace requests.csv --boot 7s --miss 1%'],
      [
        'From an access log with other lines in it',
        'kubectl logs deploy/nginx | kube-idle-pool size --trace - --boot 7s --skip-invalid',
      ],
    ],
    flags: {
      boot: { value: 'DURATION', help: 'The time from a claim until its replacement is Ready. Required.' },
      rate: { value: 'RATE', help: 'Requests a second, such as 10. Or 600/m, or 5000/h.' },
      trace: { value: 'FILE', help: 'A log with a row for each request, or - for standard input.' },
      processing: { value: 'DURATION', help: 'How long a request holds its pod. Adds the busy pods.' },
      miss: { value: 'SHARE', help: 'The share of callers who may find the pool empty. Default: 1%.' },
      'when-empty': { value: 'wait|fail', help: 'What those callers do. Default: wait.' },
      ...TRACE_FLAGS,
    },
    load: () => import('./size.js'),
  },
];
