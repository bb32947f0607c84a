import { join } from 'node:path';
import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import { GatewayError, messageOf } from '../../common/gateway-error';
import { startWorker } from '../../common/worker';
import { receive, send } from './port-stream';
import type { Job, JOBS } from './thread/jobs';

// The library runs on one thread of its own, which starts on first use. It can compute for seconds without a pause,
// while leases must be renewed. And it copies each byte several times, which costs least in a small heap.

type ResultOf<Name extends Job['name']> =
  ReturnType<(typeof JOBS)[Name]> extends AsyncGenerator<Uint8Array, infer Result> ? Result : never;

interface Thread {
  worker: Worker;
  /** Resolves to the reason. */
  ended: Promise<GatewayError>;
}

let thread: Thread | undefined;

function startThread(): Thread {
  const worker = startWorker(join(__dirname, 'openpgp'), undefined);
  // The ports of a job keep the process alive.
  worker.unref();
  let cause: unknown = 'it was stopped';
  const ended = new Promise<GatewayError>((resolve) => {
    worker.on('error', (error) => (cause = error));
    worker.on('exit', () => {
      thread = undefined;
      resolve(new GatewayError('internal', `the OpenPGP thread has ended: ${messageOf(cause)}`, { cause }));
    });
  });
  return { worker, ended };
}

/**
 * Streams `content` through one of the `JOBS`, and returns its result.
 *
 *     const signers = yield* inThread('decrypt', { ours, signers, maxSizeBytes }, content);
 */
export async function* inThread<Name extends Job['name']>(
  name: Name,
  options: Parameters<(typeof JOBS)[Name]>[0],
  content?: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array, ResultOf<Name>> {
  const { worker, ended } = (thread ??= startThread());
  const [input, output] = [new MessageChannel(), new MessageChannel()];
  const ports: [MessagePort, MessagePort] = [input.port2, output.port2];
  worker.postMessage({ name, options, ports } satisfies Job, ports);
  if (content) send(input.port1, content).catch(() => undefined);
  try {
    return yield* receive<ResultOf<Name>>(output.port1, () => (worker.ref(), ended));
  } finally {
    input.port1.close();
  }
}
