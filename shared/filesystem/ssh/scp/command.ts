import { abortable, throwIfAborted } from '../../../common/deadline';
import { GatewayError, messageOf } from '../../../common/gateway-error';
import type { CommandChannel } from '../client';
import type { SshConnection } from '../connection';
import { endpointOf } from '../options';

const MAX_ERROR_OUTPUT = 4096;
/** Each piece must be taken within the timeout. */
const MAX_WRITE_BYTES = 256 * 1024;

/** One program running on the server. After any failure its connection is in an unknown state. */
export class RemoteCommand {
  /** The end of what it wrote to standard error. */
  errorOutput = '';
  private exitCode: number | undefined;
  private isOutputOver = false;
  private isClosed = false;
  private wake: (() => void) | undefined;

  static async start(
    connection: SshConnection,
    line: string,
    signal: AbortSignal | undefined,
  ): Promise<RemoteCommand> {
    throwIfAborted(signal);
    const { address } = connection.server;
    const starting = connection.wait<RemoteCommand>((settle) =>
      connection.client.exec(line, (cause, channel) => {
        if (!cause) {
          settle(null, new RemoteCommand(connection, channel, signal));
          return;
        }
        const advice = `if it offers only SFTP, use sftp:// in ${address.setting}`;
        const message = `${endpointOf(address)} did not run a command (${messageOf(cause)}): ${advice}`;
        settle(new GatewayError('config', message, { cause }));
      }),
    );
    return abortable(starting, signal);
  }

  private constructor(
    private readonly connection: SshConnection,
    private readonly channel: CommandChannel,
    public signal: AbortSignal | undefined,
  ) {
    const onError = (error: unknown): void => void connection.fail(error);
    channel.stderr.on('error', onError).on('data', (text: Buffer) => {
      this.errorOutput = (this.errorOutput + text.toString()).slice(-MAX_ERROR_OUTPUT);
    });
    channel.on('error', onError).on('readable', () => this.wake?.());
    channel.on('exit', (code: number | null) => {
      this.exitCode = code ?? -1;
      this.wake?.();
    });
    channel.on('end', () => {
      this.isOutputOver = true;
      this.wake?.();
    });
    channel.on('close', () => {
      this.isClosed = true;
      this.wake?.();
    });
  }

  /** The next of its output, or undefined after the last. What is not read holds the server back. */
  async read(): Promise<Buffer | undefined> {
    for (;;) {
      throwIfAborted(this.signal);
      const chunk = this.channel.read() as Buffer | null;
      if (chunk) return chunk;
      if (this.connection.failure) throw this.connection.failure;
      if (this.isOutputOver) return undefined;
      await this.nextEvent();
    }
  }

  /** Resolves to false if the program ended before it took the bytes. */
  async write(bytes: Uint8Array): Promise<boolean> {
    for (let offset = 0; offset < bytes.length; offset += MAX_WRITE_BYTES) {
      const progress = { isTaken: false };
      if (this.hasEnded()) return false;
      this.channel.write(bytes.subarray(offset, offset + MAX_WRITE_BYTES), () => {
        progress.isTaken = true;
        this.wake?.();
      });
      while (!progress.isTaken) {
        if (this.hasEnded()) return false;
        await this.nextEvent();
      }
    }
    return true;
  }

  /** Ends its input, skips the rest of its output, and resolves to its exit status. */
  async finish(): Promise<number | undefined> {
    this.endInput();
    while (await this.read());
    while (!this.isClosed) await this.nextEvent();
    return this.exitCode;
  }

  endInput(): void {
    if (!this.channel.writableEnded) this.channel.end();
  }

  private hasEnded(): boolean {
    return this.exitCode !== undefined || this.isClosed || this.channel.writableEnded;
  }

  private nextEvent(): Promise<void> {
    return abortable(
      this.connection.wait((settle) => (this.wake = settle)),
      this.signal,
    );
  }
}
