import { PoolClient, PoolExhaustedError } from 'kube-idle-pool';
import { InMemoryPodOps } from 'kube-idle-pool/testing';
import scenario from './scenario.cjs';

test('the only pod serves one request despite a lost reply', () =>
  scenario({ PoolClient, PoolExhaustedError, InMemoryPodOps }));
