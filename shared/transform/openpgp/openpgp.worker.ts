import { parentPort } from 'node:worker_threads';
import { type Job, runJob } from './thread/jobs';

parentPort?.on('message', (job: Job) => void runJob(job));
