// Holds the library's way of connecting against kubectl's. docs/reference/limits.md lists where they differ.
import { describe, expect, it } from 'vitest';
import { compare } from './comparison.js';
import { kubeconfigCases } from './kubeconfig-cases.js';
import { networkCases } from './network-cases.js';
import { pluginCases } from './plugin-cases.js';
import { proxyCases } from './proxy-cases.js';

// Only the private cluster brings kubectl, and a network namespace that no request can leave.
describe.runIf(process.env.TEST_CLUSTER_STATE)('beside kubectl', () => {
  const cases = [...kubeconfigCases, ...pluginCases, ...networkCases, ...proxyCases].map(
    (each) => [each.name, each] as const,
  );

  it.each(cases)('treats %s as the table says', async (_, each) => {
    const { kubectl, library } = await compare(each);
    if (each.refusedWith) {
      expect(kubectl).not.toBeInstanceOf(Error);
      expect(library).toMatchObject({ message: expect.stringMatching(each.refusedWith) });
    } else if (each.onlyLibrary) {
      expect(kubectl).toBeInstanceOf(Error);
      expect(library).not.toBeInstanceOf(Error);
    } else if (each.both === false) {
      expect({ kubectl, library }).toEqual({ kubectl: expect.any(Error), library: expect.any(Error) });
    } else {
      expect(kubectl).not.toBeInstanceOf(Error);
      expect(library).toEqual(kubectl);
      expect(library).toMatchObject(each.both ?? {});
    }
  });
});
