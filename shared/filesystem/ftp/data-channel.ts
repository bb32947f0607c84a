import type { OnReadOpts, Socket } from 'node:net';
import { disposable } from '../../common/buffers';
import { GatewayError } from '../../common/gateway-error';
import { socketError, timeoutError, type Peer } from './errors';

const FIRST_SLAB_BYTES = 32 * 1024;
const SLAB_BYTES = 512 * 1024;
const READ_AHEAD_BYTES = 1024 * 1024;
/** Each piece that leaves is a sign of life, so on a slow link a piece must not take long. */
const WRITE_BYTES = 256 * 1024;

/**
 * The socket of one transfer. Its timeout runs only while we wait for the server, never while the caller is slow.
 * Incoming bytes land side by side in large slabs, which are handed on without a copy.
 */
export class DataChannel {
  isApproved = false;
  /** For a download, whose bytes on their way may be the only copy. */
  outlivesControl = false;
  /** What the end of an upload waits for. */
  beforeEnd: Promise<unknown> | undefined;

  /** Undefined while a proxy is still connecting. */
  private socket: Socket | undefined;
  private readonly closed = new AbortController();
  private slab = Buffer.allocUnsafeSlow(FIRST_SLAB_BYTES);
  /** The part of the slab that has been filled, but not yet handed on. */
  private start = 0;
  private end = 0;
  private readonly received: Buffer[] = [];
  private unreadBytes = 0;
  private hasEnded = false;
  private failure: GatewayError | undefined;
  private wake: (() => void) | undefined;

  constructor(private readonly peer: Peer) {}

  open(connect: (onread: OnReadOpts) => Socket): void {
    this.watch(connect({ buffer: () => this.freeSpace(), callback: (bytes) => this.onRead(bytes) }));
  }

  /** For a socket through a proxy. It has been read from, so it cannot fill the slabs, and brings its own buffers. */
  openLater(connect: (signal: AbortSignal) => Promise<Socket>): void {
    connect(this.closed.signal).then(
      (socket) => {
        this.hasEnded = socket.readableEnded;
        this.watch(socket);
        socket.on('data', (chunk: Buffer) => {
          this.received.push(chunk);
          if (!this.count(chunk.length)) socket.pause();
        });
        if (this.closed.signal.aborted) this.destroy(this.failure);
        this.wake?.();
      },
      (error: unknown) => this.destroy(GatewayError.from(error)),
    );
  }

  /** Lets bytes pass in either direction. Under TLS, that is only once the peer is verified. */
  approve(): void {
    this.isApproved = true;
    this.wake?.();
  }

  async connected(): Promise<void> {
    await this.until('opening a data connection', () => this.socket?.connecting === false && !this.failure);
  }

  /** The next bytes, or undefined at the end. */
  async read(): Promise<Buffer | undefined> {
    await this.until('receiving data', () => this.isApproved && (this.unreadBytes > 0 || this.hasEnded));
    if (this.received.length === 0) this.cut();
    const chunk = this.received.shift();
    this.unreadBytes -= chunk?.length ?? 0;
    if (this.unreadBytes < READ_AHEAD_BYTES) this.socket?.resume();
    return chunk;
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (let at = 0; at < chunk.length; at += WRITE_BYTES) {
      await this.until('sending data', () => this.canWrite);
      this.socket?.write(chunk.subarray(at, at + WRITE_BYTES));
    }
  }

  /** Ends an upload. The socket stays open: closing it with TLS records unread would reset it and lose the tail. */
  async finish(): Promise<void> {
    await this.until('sending data', () => this.canWrite);
    if (this.beforeEnd) await this.beforeEnd;
    this.socket?.end(() => this.wake?.());
    await this.until('sending data', () => this.socket?.writableFinished === true);
  }

  /** Ends our side of a download. */
  hangUp(): void {
    this.socket?.end();
  }

  destroy(error?: GatewayError): void {
    this.failure ??= error;
    this.closed.abort(error);
    // To a server, an orderly close is the end of the file. An upload that failed must look like one.
    const { socket } = this;
    if (error && socket?.readyState === 'open' && !('encrypted' in socket)) socket.resetAndDestroy();
    else socket?.destroy();
    this.wake?.();
  }

  private watch(socket: Socket): void {
    this.socket = socket
      .setNoDelay(true)
      .on('error', (cause) => this.destroy(socketError(this.peer, cause)))
      .on('end', () => (this.hasEnded = true));
    for (const event of ['connect', 'drain', 'end', 'close']) socket.on(event, () => this.wake?.());
  }

  private get canWrite(): boolean {
    return this.isApproved && this.socket?.writable === true && !this.socket.writableNeedDrain;
  }

  private async until(doing: string, isDone: () => boolean): Promise<void> {
    if (isDone()) return;
    const timer = setTimeout(() => this.destroy(timeoutError(this.peer, doing)), this.peer.timeoutMs);
    try {
      while (!isDone()) {
        if (this.socket?.destroyed ?? this.closed.signal.aborted)
          throw this.failure ?? socketError(this.peer, this.socket?.errored ?? undefined);
        await new Promise<void>((resolve) => (this.wake = resolve));
      }
    } finally {
      clearTimeout(timer);
    }
  }

  private freeSpace(): Buffer {
    if (this.end === this.slab.length) {
      this.cut();
      this.slab = disposable(Buffer.allocUnsafeSlow(Math.min(this.slab.length * 4, SLAB_BYTES)));
      this.start = this.end = 0;
    }
    return this.slab.subarray(this.end);
  }

  private onRead(bytes: number): boolean {
    this.end += bytes;
    return this.count(bytes);
  }

  /** Whether there is room for more. */
  private count(bytes: number): boolean {
    // TLS delivers 16 KiB at a time. Waking the reader after this turn of the event loop gives it one large chunk.
    if (this.unreadBytes === 0) setImmediate(() => this.wake?.());
    this.unreadBytes += bytes;
    return this.unreadBytes < READ_AHEAD_BYTES;
  }

  private cut(): void {
    if (this.end > this.start) this.received.push(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }
}
