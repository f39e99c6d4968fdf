// The main job, on the cluster that KUBECONFIG names.
module.exports = async function job({ PoolClient }) {
  const pool = new PoolClient({ namespace: 'workers', selector: { app: 'worker' } });
  const answeredBy = await pool.use(async (lease) => {
    const reply = await fetch(lease.url('/'), { signal: lease.signal });
    return reply.text();
  });
  await pool.close();
  console.log(JSON.stringify({ answeredBy, node: process.versions.node }));
};
