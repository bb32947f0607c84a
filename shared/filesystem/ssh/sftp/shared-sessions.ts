import { abortable, throwIfAborted } from '../../../common/deadline';
import { idleMsOf, type SshServer } from '../connection';
import type { SftpOptions } from '../options';
import type { RemoteRoot } from '../remote-root';
import { ConnectionPool, type Loan } from '../../support/connection-pool';
import { lacksRoot, openSession, type SftpSession } from './session';

export interface SessionShare {
  session: SftpSession;
  /** Call it once. */
  leave(): void;
}

interface Shared {
  opening: Promise<Loan<SftpSession>>;
  loan?: Loan<SftpSession>;
  users: number;
  abandon: AbortController;
}

/**
 * SFTP requests are independent, so no operation waits for a connection. Each takes a pooled one while there are
 * fewer than `maxconn` in use, and otherwise joins the least busy. The last to leave gives it back.
 */
export class SharedSessions {
  private readonly pool: ConnectionPool<SftpSession>;
  private readonly inUse = new Set<Shared>();
  private readonly size: number;
  private hasLoggedIn = false;

  constructor(
    private readonly server: SshServer,
    root: RemoteRoot,
    options: SftpOptions,
  ) {
    this.size = options.maxconn;
    this.pool = new ConnectionPool({
      size: options.maxconn,
      get idleMs() {
        return idleMsOf(server, options['keep-alive']);
      },
      connect: (signal) => openSession(server, root, signal),
      isAlive: async (session) => !(await lacksRoot(session, root)),
      destroy: ({ connection }) => connection.close(),
      socketOf: ({ connection }) => connection.socket,
    });
  }

  async join(signal: AbortSignal | undefined): Promise<SessionShare> {
    // The first log-in shows whether further connections are cheap, so the others wait for it before they choose.
    if (!this.hasLoggedIn && this.inUse.size > 0) (await this.share(signal)).leave();
    return this.share(signal);
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private async share(signal: AbortSignal | undefined): Promise<SessionShare> {
    throwIfAborted(signal);
    const shared = this.choose();
    shared.users++;
    const leave = (): void => {
      if (--shared.users === 0) this.giveBack(shared);
    };
    try {
      return { session: (shared.loan ?? (await abortable(shared.opening, signal))).connection, leave };
    } catch (error) {
      leave();
      throw error;
    }
  }

  private choose(): Shared {
    for (const shared of this.inUse) if (shared.loan?.connection.connection.failure) this.giveBack(shared);
    // After a group exchange, each further connection would cost a thread and another exchange.
    const size = this.hasLoggedIn && this.server.keyExchangeMs === undefined ? this.size : 1;
    if (this.inUse.size >= size) return [...this.inUse].reduce((a, b) => (b.users < a.users ? b : a));
    // The attempt has a signal of its own, since others may come to wait for it.
    const abandon = new AbortController();
    const shared: Shared = { opening: this.pool.acquire(abandon.signal), users: 0, abandon };
    shared.opening.then(
      (loan) => {
        this.hasLoggedIn = true;
        if (this.inUse.has(shared)) shared.loan = loan;
        else loan.release();
      },
      () => this.inUse.delete(shared),
    );
    this.inUse.add(shared);
    return shared;
  }

  private giveBack(shared: Shared): void {
    this.inUse.delete(shared);
    if (!shared.loan) shared.abandon.abort();
    else if (shared.loan.connection.connection.failure) shared.loan.discard();
    else shared.loan.release();
  }
}
