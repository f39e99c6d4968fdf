const { PoolClient, PoolExhaustedError } = require('kube-idle-pool');
const { InMemoryPodOps } = require('kube-idle-pool/testing');
const scenario = require('./scenario.cjs');

test('the only pod serves one request despite a lost reply', () =>
  scenario({ PoolClient, PoolExhaustedError, InMemoryPodOps }));
