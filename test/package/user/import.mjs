import { PoolClient } from 'kube-idle-pool';
import job from './job.cjs';

job({ PoolClient });
