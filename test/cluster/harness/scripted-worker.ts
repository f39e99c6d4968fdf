import { workerContainer } from './pools.js';

/** A pod spec whose worker also runs each of these shell scripts, for a request to `/cgi-bin/NAME`. */
export function scriptedWorker(scripts: Record<string, string>) {
  const worker = workerContainer();
  const header = String.raw`printf 'Content-Type: text/plain\r\n\r\n'`;
  // By way of the environment, so that a script needs no quoting.
  const env = Object.entries(scripts).map(([name, body]) => ({
    name,
    value: `#!/bin/sh\n${header}\n${body}\n`,
  }));
  const install = env.map(({ name }) => `printf %s "$${name}" >/tmp/cgi-bin/${name}`);
  const steps = ['mkdir /tmp/cgi-bin', ...install, 'chmod +x /tmp/cgi-bin/*', worker.command[2]];
  return { containers: [{ ...worker, env, command: ['sh', '-c', steps.join('; ')] }] };
}
