const { PoolClient } = require('kube-idle-pool');
const job = require('./job.cjs');

job({ PoolClient });
