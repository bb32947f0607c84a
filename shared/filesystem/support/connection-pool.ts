import { abortable, MAX_TIMER_MS, throwIfAborted, withDeadline } from '../../common/deadline';
import { GatewayError } from '../../common/gateway-error';
import { Semaphore } from '../../common/semaphore';

/** A connection that was in use this recently is reused without a check. */
const TRUSTED_IDLE_MS = 1000;
const CHECK_TIMEOUT_MS = 3000;

export interface PoolOptions<Connection> {
  /** The most connections open at once. */
  size: number;
  /** How long an idle connection is kept. 0 keeps none. It is read anew each time. */
  readonly idleMs: number;
  /** Brings its own deadline. */
  connect(signal: AbortSignal): Promise<Connection>;
  /** Makes one round trip. A rejection, or no answer within `checkTimeoutMs`, counts as false. */
  isAlive(connection: Connection, signal: AbortSignal): Promise<boolean>;
  /** Must not wait for the server without a deadline. Its failure is dropped. */
  destroy(connection: Connection): void | Promise<void>;
  /** The connection's socket, which the pool unrefs while it is idle, and never reuses once destroyed. */
  socketOf?(connection: Connection): { ref(): unknown; unref(): unknown; destroyed?: boolean };
  checkTimeoutMs?: number;
}

/** Only the first call of `release` or `discard` counts, so `release` may stand in a `finally`. */
export interface Loan<Connection> {
  connection: Connection;
  /** Gives back a connection that is fit for the next command. */
  release(): void;
  /** Destroys a connection that is broken, or in an unknown state. */
  discard(): void;
}

interface Idle<Connection> {
  connection: Connection;
  /** By the wall clock, which goes on while an instance is frozen. Timers may not. */
  sinceMs: number;
  expiry: NodeJS.Timeout;
}

export class ConnectionPool<Connection> {
  private readonly places: Semaphore;
  private readonly idle: Idle<Connection>[] = [];
  private readonly destroying = new Set<Promise<void>>();
  private closed = false;

  constructor(private readonly options: PoolOptions<Connection>) {
    this.places = new Semaphore(options.size);
  }

  async acquire(signal: AbortSignal = new AbortController().signal): Promise<Loan<Connection>> {
    const freePlace = await this.places.acquire(signal);
    try {
      if (this.closed) throw new GatewayError('cancelled', 'the filesystem is closed');
      return this.loan((await this.reuse(signal)) ?? (await this.connect(signal)), freePlace);
    } catch (error) {
      freePlace();
      throw GatewayError.from(error);
    }
  }

  /** Ends idle connections now, and lent ones when they come back. */
  async close(): Promise<void> {
    this.closed = true;
    this.dropIdle();
    await Promise.all(this.destroying);
  }

  private async reuse(signal: AbortSignal): Promise<Connection | undefined> {
    for (let entry = this.idle.pop(); entry; entry = this.idle.pop()) {
      const { connection, sinceMs, expiry } = entry;
      clearTimeout(expiry);
      const socket = this.options.socketOf?.(connection);
      const idleMs = Math.abs(Date.now() - sinceMs);
      if (idleMs >= this.options.idleMs || socket?.destroyed) {
        void this.destroy(connection);
        continue;
      }
      socket?.ref();
      if (idleMs <= TRUSTED_IDLE_MS || (await this.isAlive(connection, signal))) return connection;
      void this.destroy(connection);
      throwIfAborted(signal);
      // The others have been idle for longer still, and each could cost another wait.
      this.dropIdle(sinceMs);
    }
    return undefined;
  }

  private isAlive(connection: Connection, signal: AbortSignal): Promise<boolean> {
    const timeoutMs = this.options.checkTimeoutMs ?? CHECK_TIMEOUT_MS;
    return withDeadline('checking an idle connection', timeoutMs, signal, (deadline) =>
      this.options.isAlive(connection, deadline),
    ).catch(() => false);
  }

  private async connect(signal: AbortSignal): Promise<Connection> {
    // A connection that is still closing counts against the server's limit.
    while (this.destroying.size > 0) await abortable(Promise.all(this.destroying), signal);
    throwIfAborted(signal);
    const connecting = this.options.connect(signal);
    try {
      return await abortable(connecting, signal);
    } catch (error) {
      connecting.then((late) => this.destroy(late)).catch(() => undefined);
      throw error;
    }
  }

  private loan(connection: Connection, freePlace: () => void): Loan<Connection> {
    let ended = false;
    const end = (isFit: boolean): void => {
      if (ended) return;
      ended = true;
      if (isFit && !this.closed && this.options.idleMs > 0) {
        this.keep(connection);
      } else {
        void this.destroy(connection);
      }
      freePlace();
    };
    return { connection, release: () => end(true), discard: () => end(false) };
  }

  private keep(connection: Connection): void {
    const expire = (): void => {
      this.idle.splice(this.idle.indexOf(entry), 1);
      void this.destroy(connection);
    };
    const expiry = setTimeout(expire, Math.min(this.options.idleMs, MAX_TIMER_MS)).unref();
    const entry = { connection, sinceMs: Date.now(), expiry };
    this.idle.push(entry);
    this.options.socketOf?.(connection).unref();
  }

  private dropIdle(untilMs = Infinity): void {
    for (const entry of this.idle.filter(({ sinceMs }) => sinceMs <= untilMs)) {
      this.idle.splice(this.idle.indexOf(entry), 1);
      clearTimeout(entry.expiry);
      void this.destroy(entry.connection);
    }
  }

  private destroy(connection: Connection): Promise<void> {
    const end = async (): Promise<void> => {
      // Otherwise the process could exit while somebody waits for this.
      this.options.socketOf?.(connection).ref();
      await this.options.destroy(connection);
    };
    const destroyed: Promise<void> = end()
      .catch(() => undefined)
      .finally(() => this.destroying.delete(destroyed));
    this.destroying.add(destroyed);
    return destroyed;
  }
}
