import { KubeConfig } from '@kubernetes/client-node';
import { delimiter, join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { PoolConfigError } from '../../../src/model/errors.js';
import { base64, selfSigned } from '../certificates.js';
import {
  createOps,
  failureOf,
  kubeconfig,
  opsFor,
  pod,
  ref,
  scratch,
  setEnv,
  startApi,
} from '../loopback-api.js';

describe('finding the kubeconfig', () => {
  it('reads ~/.kube/config when KUBECONFIG is not set, and not before first use', async () => {
    const api = await startApi();
    const home = scratch();
    setEnv({ KUBECONFIG: '', HOME: home.root, USERPROFILE: home.root });
    const ops = createOps();
    await expect(ops.get(ref)).rejects.toThrow(/No kubeconfig found.*not a pod.*Set KUBECONFIG/);
    home.write('.kube/config', kubeconfig(api.cluster));
    expect(await ops.get(ref)).toEqual(pod());
  });

  it('merges a list as kubectl does: missing and empty files are skipped, and the first to name a thing wins', async () => {
    const [api, other] = [await startApi(), await startApi()];
    const { root, write } = scratch();
    write('second/token', 'from-second');
    const first = { ...parse(kubeconfig(api.cluster)), users: null };
    const second = {
      ...parse(kubeconfig(other.cluster, { tokenFile: 'token' })),
      'current-context': 'other',
    };
    const files = [
      join(root, 'missing'),
      write('empty', '# nothing yet\n'),
      '',
      write('first/config', JSON.stringify(first)),
      write('second/config', JSON.stringify(second)),
    ];
    setEnv({ KUBECONFIG: files.join(delimiter) });
    await createOps().get(ref);
    expect(api.seen[0]!.headers.authorization).toBe('Bearer from-second');
    expect(other.seen).toEqual([]);
  });

  it('uses the context that it is given, and lists the known ones for a wrong one', async () => {
    const [api, other] = [await startApi(), await startApi()];
    const { write } = scratch();
    const files = [write('a', kubeconfig(other.cluster)), write('b', kubeconfig(api.cluster, {}, 'staging'))];
    setEnv({ KUBECONFIG: files.join(delimiter) });
    await createOps({ context: 'staging' }).get(ref);
    expect([api.seen.length, other.seen.length]).toEqual([1, 0]);
    await expect(createOps({ context: 'prod' }).get(ref)).rejects.toThrow(/"prod".*"main", "staging"/);
  });
});

describe('the cluster', () => {
  it('keeps the path prefix of a server URL', async () => {
    const api = await startApi();
    await opsFor(kubeconfig({ ...api.cluster, server: `${api.url}/k8s/clusters/c-1/` })).get(ref);
    expect(api.seen[0]!.path).toBe('/k8s/clusters/c-1/api/v1/namespaces/workers/pods/worker-1');
  });

  it('checks the certificate against tls-server-name', async () => {
    const api = await startApi(undefined, { host: 'api.test' });
    await expect(opsFor(kubeconfig(api.cluster)).get(ref)).rejects.toThrow(/tls-server-name/);
    expect(await opsFor(kubeconfig({ ...api.cluster, 'tls-server-name': 'api.test' })).get(ref)).toEqual(
      pod(),
    );
  });

  it('sends nothing to a server that another authority signed, unless told to skip the check', async () => {
    const api = await startApi();
    const cluster = { server: api.url, 'certificate-authority-data': base64(selfSigned('other').cert) };
    await expect(opsFor(kubeconfig(cluster)).get(ref)).rejects.toThrow(/certificate-authority/);
    await expect(
      opsFor(kubeconfig({ ...cluster, 'insecure-skip-tls-verify': 'no' })).get(ref),
    ).rejects.toThrow();
    expect(api.seen).toEqual([]);
    const insecure = { server: api.url, 'insecure-skip-tls-verify': true };
    expect(await opsFor(kubeconfig(insecure)).get(ref)).toEqual(pod());
  });

  it('talks to a plain server such as kubectl proxy, and keeps the token off that wire', async () => {
    const api = await startApi(undefined, { plain: true });
    expect(await opsFor(kubeconfig({ server: api.url })).get(ref)).toEqual(pod());
    expect(api.seen[0]!.headers.authorization).toBeUndefined();
  });
});

describe('as Windows or an editor saves it', () => {
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');
  it.each<[string, (text: string) => string | Buffer]>([
    ['a byte-order mark', (text) => `\uFEFF${text}`],
    ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['CR', (text) => text.replaceAll('\n', '\r')],
    ['UTF-16 and CRLF', (text) => utf16(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
    ['big-endian UTF-16', (text) => utf16(`\uFEFF${text}`).swap16()],
    ['UTF-16 with no mark', utf16],
    ['trailing spaces and no last newline', (text) => text.replaceAll('\n', '  \n').trimEnd()],
    ['document markers and comments', (text) => `# mine\n---\n${text}---\n# end\n`],
    ['JSON with tabs', (text) => `\uFEFF${JSON.stringify(parse(text), null, '\t')}`],
  ])('reads a file with %s', async (_, save) => {
    const api = await startApi();
    const folder = scratch();
    folder.write('clés/ca.pem', api.ca.replaceAll('\n', '\r\n'));
    folder.write('clés/token', utf16('\uFEFFfrom-file\r\n'));
    const text = kubeconfig(
      { server: api.url, 'certificate-authority': 'clés/ca.pem' },
      { tokenFile: 'clés/token' },
    );
    await opsFor(save(text), {}, folder).get(ref);
    expect(api.seen[0]!.headers.authorization).toBe('Bearer from-file');
  });
});

describe('a kubeconfig that cannot be used', () => {
  const client = selfSigned('client');
  it.each<[string, (cluster: object) => string | Buffer, RegExp]>([
    ['is empty', () => '', /No kubeconfig found.*missing or empty/],
    [
      'is not YAML',
      (c) => kubeconfig(c).replace('secret-token', '"secret-token\n: ['),
      /not valid YAML at line/,
    ],
    [
      'has a bare * value',
      (c) => kubeconfig(c).replace('secret-token', '*secret-token'),
      /unidentified alias/,
    ],
    ['has a bare ! value', (c) => kubeconfig(c).replace('secret-token', '!secret-token'), /unknown .*tag/],
    [
      'has a bare ! value with a ^',
      (c) => kubeconfig(c).replace('secret-token', '!secret-token^'),
      /tag name/,
    ],
    [
      'has a bare ! value with a %',
      (c) => kubeconfig(c).replace('secret-token', '!secret-token%ff'),
      /tag name/,
    ],
    [
      'has a bare value between two !',
      (c) => kubeconfig(c).replace('secret-token', '!secret-token!'),
      /tag handle/,
    ],
    ['has a no-break space', (c) => kubeconfig(c).replace('kind: ', 'kind:\u00A0'), /no-break space/],
    ['is indented with a tab', (c) => kubeconfig(c).replace(/ +server/, '\tserver'), /line \d+: tab/],
    [
      'is in a code fence',
      (c) => `\`\`\`yaml\n${kubeconfig(c)}\`\`\`\n`,
      /not valid YAML at line 1.*Markdown fence/,
    ],
    ['has a // comment', (c) => `// mine\n${kubeconfig(c)}`, /starts with #/],
    ['is only a token', () => 'secret-token', /must be a mapping/],
    ['selects no context', (c) => kubeconfig(c).replace('current-context: main', ''), /selects no context/],
    ['lacks its user', (c) => kubeconfig(c).replace('user: main', 'user: ann'), /no user "ann"/],
    ['has no server', () => kubeconfig({}), /clusters\[0\].cluster.server is missing/],
    ['has no scheme', () => kubeconfig({ server: 'secret-token@cluster' }), /`server`.*https:\/\//],
    ['has a bad proxy', (c) => kubeconfig({ ...c, 'proxy-url': 'u:secret-token@proxy' }), /`proxy-url`/],
    ['has a number as token', (c) => kubeconfig(c, { token: 12345 }), /token must be a string/],
    ['has two lines as token', (c) => kubeconfig(c, { token: 'secret-token\nb' }), /Invalid character/],
    ['quotes a flag', (c) => kubeconfig({ ...c, 'insecure-skip-tls-verify': 'false' }), /true or false/],
    ['is in a code page', (c) => Buffer.from(kubeconfig(c, { tokenFile: 'clé' }), 'latin1'), /as UTF-8/],
    ['names a missing file', (c) => kubeconfig(c, { tokenFile: 'gone' }), /ENOENT.*gone/],
    [
      'has a CA that is not PEM',
      (c) => kubeconfig({ ...c, 'certificate-authority-data': 'AAAA' }),
      /not PEM/,
    ],
    ['lacks a key', (c) => kubeconfig(c, { 'client-certificate-data': base64(client.cert) }), /Give both/],
    [
      "has another certificate's key",
      (c) =>
        kubeconfig(c, {
          'client-certificate-data': base64(client.cert),
          'client-key-data': base64(selfSigned('other').key),
        }),
      /PEM pair/,
    ],
  ])('is refused, with no credential in the error, when it %s', async (_, write, message) => {
    const api = await startApi();
    const error = await failureOf(opsFor(write(api.cluster)).get(ref));
    expect(error).toBeInstanceOf(PoolConfigError);
    expect(error.message).toMatch(message);
    expect(inspect(error)).not.toContain('secret-token');
    expect(api.counts.connections).toBe(0);
  });
});

describe("a caller's KubeConfig", () => {
  function load(...texts: string[]) {
    const config = new KubeConfig();
    for (const text of texts) {
      const part = new KubeConfig();
      part.loadFromString(text);
      config.mergeConfig(part);
    }
    return config;
  }

  it('is used with another context, and left as it was', async () => {
    const [api, other] = [await startApi(), await startApi()];
    const kubeConfig = load(
      kubeconfig(api.cluster, { token: 'staging' }, 'staging'),
      kubeconfig(other.cluster),
    );
    const before = kubeConfig.exportConfig();
    await createOps({ kubeConfig, context: 'staging' }).get(ref);
    expect(api.seen[0]!.headers.authorization).toBe('Bearer staging');
    expect(kubeConfig.exportConfig()).toBe(before);
  });

  it('keeps its own authenticators', async () => {
    const api = await startApi();
    const kubeConfig = load(kubeconfig(api.cluster, {}));
    kubeConfig.addAuthenticator({
      isAuthProvider: () => true,
      applyAuthentication: async (_, options: any) => void (options.headers.Authorization = 'Custom 1'),
    });
    await createOps({ kubeConfig }).get(ref);
    expect(api.seen[0]!.headers.authorization).toBe('Custom 1');
  });

  it("has its cluster's authority trusted even with no user", async () => {
    const api = await startApi();
    const kubeConfig = load(kubeconfig(api.cluster).replace('user: main', ''));
    expect(await createOps({ kubeConfig }).get(ref)).toEqual(pod());
  });

  it('is refused when nothing was loaded into it', async () => {
    await expect(createOps({ kubeConfig: new KubeConfig() }).get(ref)).rejects.toThrow(/no current context/);
  });
});
