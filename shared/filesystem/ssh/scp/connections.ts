import { GatewayError } from '../../../common/gateway-error';
import { ConnectionPool } from '../../support/connection-pool';
import { idleMsOf, SshConnection, type SshServer } from '../connection';
import type { RemoteRoot } from '../remote-root';
import { REQUIRE_DIRECTORY } from './scripts';
import { runScript } from './shell';

/** As many as a poller or consumer has files under way by default. Each runs one command at a time. */
const MAX_CONNECTIONS = 4;
const IDLE_MS = 60_000;

/** Lends connections, and takes back only those on which no command can still be running. */
export class ScpConnections {
  private readonly pool: ConnectionPool<SshConnection>;

  constructor(server: SshServer, root: RemoteRoot) {
    const script = { doing: 'look at basedir', body: REQUIRE_DIRECTORY, args: [root.resolve('')] };
    const hasRoot = async (connection: SshConnection, signal: AbortSignal): Promise<boolean> =>
      (await runScript(connection, script, signal)) === 'done';
    this.pool = new ConnectionPool({
      size: MAX_CONNECTIONS,
      get idleMs() {
        return idleMsOf(server, IDLE_MS);
      },
      connect: (signal) =>
        SshConnection.open(server, signal, async (connection) => {
          const isThere = await hasRoot(connection, signal).catch((error: unknown) => {
            const { temporary, message } = GatewayError.from(error);
            throw temporary
              ? error
              : new GatewayError('config', `${server.address.setting}.basedir: ${message}`);
          });
          if (!isThere) throw root.missingBasedir();
          return connection;
        }),
      isAlive: hasRoot,
      destroy: (connection) => connection.close(),
      socketOf: (connection) => connection.socket,
    });
  }

  async run<T>(signal: AbortSignal | undefined, work: (connection: SshConnection) => Promise<T>): Promise<T> {
    const lease = await this.pool.acquire(signal);
    try {
      const result = await work(lease.connection);
      lease.release();
      return result;
    } finally {
      lease.discard();
    }
  }

  async *stream<T>(
    signal: AbortSignal | undefined,
    work: (connection: SshConnection) => AsyncIterable<T>,
  ): AsyncGenerator<T> {
    const lease = await this.pool.acquire(signal);
    try {
      yield* work(lease.connection);
      lease.release();
    } finally {
      lease.discard();
    }
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}
