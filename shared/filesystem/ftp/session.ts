import { Backoff } from '../../common/backoff';
import { throwIfAborted } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import { inLogInTurn } from '../support/log-in-turns';
import { tunnelTo } from './dial';
import { isNetworkFailure, ServerFull } from './errors';
import { FtpConnection, type ConnectionSettings } from './ftp-connection';

const RETRY_WAITS = { firstWaitMs: 100, maxWaitMs: 2000 };

export interface Attempts {
  signal?: AbortSignal;
  /** Asked after a network failure, while attempts remain. By default the work may be repeated. */
  mayRepeat?: () => boolean;
}

export const ONCE = { mayRepeat: () => false };

export async function lastOf<T>(values: AsyncIterable<T>): Promise<T> {
  let last: T | undefined;
  for await (const value of values) last = value;
  return last as T;
}

/**
 * One of the `maxconn` places. It connects on demand and anew after a failure, so that an operation can retry,
 * verify and tidy up without queueing again behind somebody's long transfer.
 */
export class Session {
  private connection: FtpConnection | undefined;

  constructor(
    readonly settings: ConnectionSettings,
    private readonly maxAttempts: number,
  ) {}

  run<T>(work: (connection: FtpConnection) => Promise<T>, attempts: Attempts = {}): Promise<T> {
    const once = async function* (connection: FtpConnection): AsyncGenerator<T> {
      yield await work(connection);
    };
    return lastOf(this.stream(once, attempts));
  }

  /** After a network failure, `work` starts again on a new connection. It must not repeat what it has yielded. */
  async *stream<T>(
    work: (connection: FtpConnection) => AsyncIterable<T>,
    { signal, mayRepeat }: Attempts,
  ): AsyncGenerator<T> {
    const abort = (): void => this.connection?.destroy(GatewayError.from(signal?.reason));
    signal?.addEventListener('abort', abort);
    const backoff = new Backoff({ ...RETRY_WAITS, maxRetries: this.maxAttempts - 1 }, signal);
    try {
      for (;;) {
        try {
          throwIfAborted(signal);
          yield* work(await this.connect(signal));
          return;
        } catch (error) {
          if (hasCode(error, 'uncertain')) throw error;
          throwIfAborted(signal);
          // A server may still count a connection that we have just lost.
          const mayClear = error instanceof ServerFull && this.settings.loggedIn.size === 0;
          if (!isNetworkFailure(error) && !mayClear) throw GatewayError.from(error);
          this.connection?.destroy();
          if (mayRepeat?.() === false) throw error;
          await backoff.after(error);
        }
      }
    } finally {
      signal?.removeEventListener('abort', abort);
    }
  }

  get destroyed(): boolean {
    return !this.connection || this.connection.endedBy !== undefined;
  }

  ref(): void {
    this.connection?.control.socket.ref();
  }

  unref(): void {
    this.connection?.control.socket.unref();
  }

  async isAlive(): Promise<boolean> {
    return (await this.connection?.send('NOOP')) !== undefined;
  }

  async close(): Promise<void> {
    await this.connection?.quit();
  }

  private async connect(signal?: AbortSignal): Promise<FtpConnection> {
    if (this.connection && !this.destroyed) return this.connection;
    const logIn = async (): Promise<FtpConnection> => {
      throwIfAborted(signal);
      const tunnel = await tunnelTo(this.settings, signal);
      const connection = (this.connection = new FtpConnection(this.settings, tunnel));
      try {
        throwIfAborted(signal);
        await connection.logIn();
        return connection;
      } catch (error) {
        connection.destroy();
        throw error;
      }
    };
    return this.settings.guard((guarded) => inLogInTurn(this.settings, signal, () => guarded(logIn)), signal);
  }
}
