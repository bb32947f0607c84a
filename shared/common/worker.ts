import { extname } from 'node:path';
import { parentPort, Worker, workerData } from 'node:worker_threads';
import { abortable, throwIfAborted } from './deadline';
import { GatewayError } from './gateway-error';

/** What crosses threads of a `GatewayError`. A plain copy would drop its class and its fields. */
export type PackedError = Pick<GatewayError, 'code' | 'message' | 'setting'>;

export function packError(reason: unknown): PackedError {
  const { code, message, setting } = GatewayError.from(reason);
  return { code, message, setting };
}

export function unpackError({ code, message, setting }: PackedError): GatewayError {
  return new GatewayError(code, message, { setting });
}

type Outcome<T> = { value: T } | { error: PackedError };

/**
 * Starts `<name>.worker.ts` on a thread of its own. `path` is `join(__dirname, '<name>')`, from a module in the same
 * folder. That holds in a bundle too, since the build writes each such file beside it.
 */
export function startWorker(path: string, input: unknown): Worker {
  const options = { workerData: input, execArgv: [] };
  if (extname(__filename) !== '.ts') return new Worker(`${path}.worker.js`, options);
  const load = `require('node:module').createRequire(${JSON.stringify(__filename)})`;
  const source = `${load}('tsx/cjs'); ${load}(${JSON.stringify(`${path}.worker.ts`)});`;
  return new Worker(source, { ...options, eval: true });
}

/**
 * Does one long computation off the event loop, in a worker that calls `answerWith`.
 *
 *     const key = await runInWorker<string>(join(__dirname, 'unlock-key'), { pem, passphrase }, signal);
 */
export async function runInWorker<T>(path: string, input: unknown, signal?: AbortSignal): Promise<T> {
  throwIfAborted(signal);
  const worker = startWorker(path, input);
  const answered = new Promise<Outcome<T>>((resolve, reject) => {
    worker.on('message', resolve).on('error', (error) => reject(GatewayError.from(error)));
    worker.on('exit', () => reject(new GatewayError('internal', 'a worker thread ended without an answer')));
  });
  try {
    const outcome = await abortable(answered, signal);
    if ('value' in outcome) return outcome.value;
    throw unpackError(outcome.error);
  } finally {
    void worker.terminate();
  }
}

/** In a worker: gives `runInWorker` the result of `work` on its input, or the error. */
export async function answerWith(work: (input: never) => unknown): Promise<void> {
  try {
    parentPort?.postMessage({ value: await work(workerData as never) });
  } catch (error) {
    parentPort?.postMessage({ error: packError(error) });
  }
}
