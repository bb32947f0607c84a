// The only use of the internals of `nats`. Each override fixes a fault that a test in test/shared/nats shows.
import type { Socket } from 'node:net';
import { connect, type ConnectionOptions, type NatsConnection } from 'nats';
import { setTransportFactory } from 'nats/lib/nats-base-client/transport';
import { nodeResolveHost, NodeTransport } from 'nats/lib/src/node_transport';
import { free } from '../common/buffers';
import { inWholeMessages } from './whole-messages';

type Options = ConnectionOptions & { socket?: Socket };

class Transport extends NodeTransport {
  /** The library's own socket cannot be aborted, and stays open when a server accepts and then is silent. */
  override dial(server: { hostname: string; port: number }): Promise<Socket> {
    const { socket } = this.options as Options;
    return socket ? Promise.resolve(socket.resume()) : super.dial(server);
  }

  /** The library reports the last error: a broken pipe, which hides the server's TLS alert or `-ERR`. */
  override setupHandlers(): void {
    super.setupHandlers();
    joinNextWrites(this.socket);
    const [onData] = this.socket.listeners('data') as [(bytes: Uint8Array) => void];
    this.socket.on('data', inWholeMessages(onData)).off('data', onData);
    // It also closes by removing every listener, and a write that fails just then would end the process.
    const removeAll = this.socket.removeAllListeners.bind(this.socket);
    this.socket.removeAllListeners = (...names) => removeAll(...names).on('error', () => undefined);
    this.socket.once('error', (error: NodeJS.ErrnoException) => {
      const isHangUp = error.code === 'EPIPE' || error.code === 'ECONNRESET';
      this.socket.once('close', () => (this.closeError = isHangUp ? undefined : error));
    });
  }

  /** The library packs what it sends into a new buffer, and does not look at that again. */
  override send(frame: Uint8Array): void {
    this._send(frame).then(
      () => free(frame),
      () => undefined,
    );
  }

  /** After bytes that it cannot parse, the library stops reading but leaves the connection open. */
  override async *iterate(): AsyncIterableIterator<Uint8Array> {
    try {
      yield* super.iterate();
    } finally {
      await this.close(new Error('the server broke the NATS protocol'));
    }
  }
}

/** For CONNECT and PING. If the server has hung up, a second write would fail before we could read why. */
export function joinNextWrites(socket: Socket): void {
  socket.cork();
  setImmediate(() => socket.uncork());
}

/** The library's `connect()`, over a socket that is already open. */
export function connectOver(socket: Socket, options: ConnectionOptions): Promise<NatsConnection> {
  const connecting = connect({ ...options, socket } as Options);
  // `connect()` has just set its own factory, and has not called it yet.
  setTransportFactory({ factory: () => new Transport(), dnsResolveFn: nodeResolveHost });
  return connecting;
}
