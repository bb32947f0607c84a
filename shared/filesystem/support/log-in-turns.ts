import { GatewayError, hasCode } from '../../common/gateway-error';
import { Semaphore } from '../../common/semaphore';
import type { Proxy } from './proxy';

/** By default, OpenSSH starts to drop connections when 10 have yet to log in. It counts other clients' too. */
const LOG_INS_AT_ONCE = 4;

export interface LogInTarget {
  setting: string;
  /** `host:port` */
  endpoint: string;
  proxy?: Proxy;
  timeoutMs: number;
}

interface Queue {
  turns: Semaphore;
  users: number;
  successes: number;
  /** The last log-in that timed out while no other succeeded. */
  silence?: { timeoutMs: number };
}

/** For the whole process, since a server counts the connections of all actors together. */
const queues = new Map<string, Queue>();

/**
 * Runs `logIn`, which connects and starts its own clock, once few others to that server are under way. If the server
 * is meanwhile silent for as long as this one would wait, it fails at once, so a queue does not multiply the timeout.
 */
export async function inLogInTurn<T>(
  { setting, endpoint, proxy, timeoutMs }: LogInTarget,
  signal: AbortSignal | undefined,
  logIn: () => Promise<T>,
): Promise<T> {
  const key = JSON.stringify([endpoint.toLowerCase(), proxy?.host, proxy?.port]);
  const queue = queues.get(key) ?? { turns: new Semaphore(LOG_INS_AT_ONCE), users: 0, successes: 0 };
  const earlierSilence = queue.silence;
  const attempt = async (): Promise<T> => {
    const { silence, successes } = queue;
    if (silence && silence !== earlierSilence && silence.timeoutMs >= timeoutMs) {
      const message = `${endpoint} did not answer the log-ins ahead of this one within ${timeoutMs / 1000} s`;
      throw new GatewayError('timeout', `${message} (${setting}.timeout)`);
    }
    try {
      const connection = await logIn();
      queue.successes++;
      queue.silence = undefined;
      return connection;
    } catch (error) {
      if (hasCode(error, 'timeout') && !signal?.aborted && queue.successes === successes)
        queue.silence = { timeoutMs };
      throw error;
    }
  };
  queues.set(key, queue);
  queue.users++;
  try {
    return await queue.turns.run(attempt, signal);
  } finally {
    if (--queue.users === 0) queues.delete(key);
  }
}
