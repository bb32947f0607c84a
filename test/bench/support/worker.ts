import { fork } from 'node:child_process';
import { once } from 'node:events';

/** In a worker: answers its parent's calls with these methods, and ends with the parent. */
export function serveCalls(methods) {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, method, args }) => {
    try {
      process.send({ id, result: await methods[method](...args) });
    } catch (error) {
      process.send({ id, error: String(error?.stack ?? error) });
    }
  });
}

/** Runs a bundled worker in a process of its own. `call(method, ...args)` resolves to that method's result. */
export function startWorker(path, execArgv = []) {
  const child = fork(path, { execArgv, serialization: 'advanced' });
  const pending = new Map();
  // Ahead of the removal of the folder in which it writes.
  const kill = () => child.kill('SIGKILL');
  process.prependOnceListener('exit', kill);
  const exited = once(child, 'exit').then(() => {
    for (const { reject } of pending.values()) reject(new Error(`${path} has ended`));
  });
  child.on('message', ({ id, result, error }) => {
    const { resolve, reject } = pending.get(id);
    pending.delete(id);
    if (error) reject(new Error(error));
    else resolve(result);
  });
  let calls = 0;
  return {
    pid: child.pid,
    call: (method, ...args) =>
      new Promise((resolve, reject) => {
        pending.set(++calls, { resolve, reject });
        child.send({ id: calls, method, args });
      }),
    async stop() {
      process.off('exit', kill);
      kill();
      await exited;
    },
  };
}
