import { abortable, throwIfAborted } from '../../../common/deadline';
import { idleMsOf, type SshServer } from '../connection';
import type { SftpOptions } from '../options';
import type { RemoteRoot } from '../remote-root';
import { ConnectionPool, type Loan } from '../../support/connection-pool';
import { lacksRoot, openSession, type SftpSession } from './session';

/** A connection that answers this quickly is not what holds small files up. */
const PROMPT_ANSWER_MS = 1;

export interface SessionShare {
  session: SftpSession;
  /** Call it once. */
  leave(): void;
}

interface Shared {
  opening: Promise<Loan<SftpSession>>;
  loan?: Loan<SftpSession>;
  users: number;
  /** The users that are not brief. */
  transfers: number;
  abandon: AbortController;
}

/**
 * SFTP requests are independent, so no operation waits for a connection. Each takes a pooled one while there are
 * fewer than `maxconn` in use, and otherwise joins the least busy. The last to leave gives it back.
 * Brief operations gather on a prompt connection, where their packets share system calls.
 */
export class SharedSessions {
  private readonly pool: ConnectionPool<SftpSession>;
  private readonly inUse = new Set<Shared>();
  private readonly size: number;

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

  /** An operation `isBrief` if it makes a few small requests, none of which waits for a disk to flush. */
  async join(signal: AbortSignal | undefined, isBrief: boolean): Promise<SessionShare> {
    throwIfAborted(signal);
    const shared = this.choose(isBrief);
    shared.users++;
    if (!isBrief) shared.transfers++;
    const leave = (): void => {
      if (!isBrief) shared.transfers--;
      if (--shared.users === 0) this.giveBack(shared);
    };
    try {
      return { session: (shared.loan ?? (await abortable(shared.opening, signal))).connection, leave };
    } catch (error) {
      leave();
      throw error;
    }
  }

  close(): Promise<void> {
    return this.pool.close();
  }

  private choose(isBrief: boolean): Shared {
    for (const shared of this.inUse) if (shared.loan?.connection.connection.failure) this.giveBack(shared);
    if (isBrief) for (const shared of this.inUse) if (isPrompt(shared)) return shared;
    // Each further connection would cost a thread and another group exchange.
    const size = this.server.keyExchangeMs === undefined ? this.size : 1;
    if (this.inUse.size >= size) return [...this.inUse].reduce((a, b) => (b.users < a.users ? b : a));
    // The attempt has a signal of its own, since others may come to wait for it.
    const abandon = new AbortController();
    const shared: Shared = { opening: this.pool.acquire(abandon.signal), users: 0, transfers: 0, abandon };
    shared.opening.then(
      (loan) => (this.inUse.has(shared) ? (shared.loan = loan) : loan.release()),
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

/** Only OpenSSH is known to allow many open files on one connection. */
function isPrompt({ loan, transfers }: Shared): boolean {
  const connection = loan?.connection.connection;
  return transfers === 0 && connection?.isOpenSsh === true && connection.answerGapMs < PROMPT_ANSWER_MS;
}
