// The body of a user's unit test. Each runner's file loads the package in its own way and passes it in.
const assert = require('node:assert/strict');

module.exports = async function scenario({ PoolClient, PoolExhaustedError, InMemoryPodOps }) {
  const fake = new InMemoryPodOps();
  const labels = { app: 'ocr' };
  fake.addPool({ namespace: 'workers', labels, replicas: 1, startupMs: Infinity, serve: true });
  const pool = new PoolClient({ namespace: 'workers', selector: labels, podOps: fake });
  try {
    fake.loseReplies({ method: 'patch', times: 1 });
    await pool.use(async (lease) => assert.equal(await (await fetch(lease.url('/'))).text(), lease.name));
    await assert.rejects(pool.acquire({ timeoutMs: 10 }), PoolExhaustedError);
  } finally {
    await pool.close();
    fake.close();
  }
  assert.equal(fake.pods('status=busy').length, 0);
};
