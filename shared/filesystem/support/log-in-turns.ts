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
  /** We compute for long in this log-in. Several would share the CPU, and could all outlast the server's patience. */
  isHeavy?: boolean;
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
let heavyLogIns = 0;

/** Whether one is under way, or waits for its turn, at any server. */
export function hasHeavyLogIn(): boolean {
  return heavyLogIns > 0;
}

/**
 * Runs `logIn`, which connects and starts its own clock, once few others to that server are under way. If the server
 * is meanwhile silent for as long as this one would wait, it fails at once, so a queue does not multiply the timeout.
 */
export async function inLogInTurn<T>(
  { setting, endpoint, proxy, timeoutMs, isHeavy }: LogInTarget,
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
  if (isHeavy) heavyLogIns++;
  try {
    const release = await queue.turns.acquire(signal, isHeavy ? LOG_INS_AT_ONCE : 1);
    return await attempt().finally(release);
  } finally {
    if (isHeavy) heavyLogIns--;
    if (--queue.users === 0) queues.delete(key);
  }
}
