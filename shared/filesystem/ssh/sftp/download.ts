import { FlightBudget } from '../../../common/flight-budget';
import { GatewayError } from '../../../common/gateway-error';
import type { FileInfo, ReadOptions } from '../../filesystem';
import { requireVersion, verifiedRead } from '../../support/verified-read';
import type { Handle, SftpClient } from './sftp-client';
import { ignoreRefusal, statusOf } from './status';

const MAX_REQUESTS = 256;
/** What is asked for at the stated end of a file, to learn whether it ends there. */
const PROBE_BYTES = 4096;
const budget = new FlightBudget(8 * 1024 * 1024);

interface Read {
  length: number;
  reply: Promise<Buffer>;
}

/** One read of one file. A server may remove the file at the open, the last byte or the close, so it is opened once. */
export class SftpDownload {
  /** Asked for right behind the reads, which saves a small file a round trip. A further read outdates it. */
  private earlyLook: Promise<FileInfo | undefined> | undefined;

  constructor(
    private readonly client: SftpClient,
    private readonly file: FileInfo,
  ) {}

  async *run({ signal, checksFirst }: ReadOptions): AsyncGenerator<Uint8Array> {
    const { client, file } = this;
    const { maxRequestBytes, isSequential } = client.session;
    const isSmall = !file.sizeUnknown && file.size <= maxRequestBytes;
    if (!isSmall) requireVersion(file, await client.statAgain(file));
    else if (checksFirst) requireVersion(file, (await client.statAgain(file).catch(ignoreRefusal)) ?? file);
    const handle = await client.open(file.path, 'r');
    try {
      // The last look comes before the close, at which some servers archive the file or hang up.
      const chunks = this.readAhead(handle, isSmall);
      yield* verifiedRead(file, chunks, () => this.lastLook(), signal, client.root.trustSetting);
    } finally {
      const closing = client.close(handle);
      if (!isSequential) await closing.catch(() => undefined);
    }
  }

  /** Keeps reads in flight ahead of the caller, until the server says that the file has ended. */
  private async *readAhead(handle: Handle, isSmall: boolean): AsyncGenerator<Buffer> {
    const { client, file } = this;
    const requests: Read[] = [];
    const ask = (position: number, length: number): Read => {
      this.earlyLook = undefined;
      return { length, reply: client.read(handle, position, length) };
    };
    let requestBytes = client.session.maxRequestBytes;
    let askedBytes = 0;
    let receivedBytes = 0;
    budget.enter();
    try {
      for (;;) {
        while (
          askedBytes <= (receivedBytes > file.size ? 2 * receivedBytes : file.size) &&
          askedBytes - receivedBytes < budget.shareBytes &&
          requests.length < MAX_REQUESTS
        ) {
          const restBytes = askedBytes > file.size ? Infinity : file.size - askedBytes;
          const length = Math.min(requestBytes, restBytes || PROBE_BYTES);
          requests.push(ask(askedBytes, length));
          askedBytes += length;
        }
        if (isSmall && receivedBytes === 0) this.earlyLook = client.statAgain(file);
        const request = requests.shift();
        const chunk = await request?.reply.catch((error: unknown) => this.explain(error, receivedBytes));
        if (!request || !chunk?.length) break;
        receivedBytes += chunk.length;
        if (chunk.length < request.length) {
          // The file ends here, or this server has a lower limit than it told.
          requestBytes = Math.min(requestBytes, Math.max(chunk.length, PROBE_BYTES));
          requests.unshift(ask(receivedBytes, request.length - chunk.length));
        }
        yield chunk;
      }
      if (file.sizeUnknown && (await requests[0]?.reply.catch(ignoreRefusal))?.length) {
        throw new GatewayError(
          'unavailable',
          `the server ended ${file.path} early, and then sent more of it`,
        );
      }
    } finally {
      budget.leave();
    }
  }

  /** Returns if a refused read only means that the server has removed the file after its last byte. */
  private async explain(error: unknown, receivedBytes: number): Promise<undefined> {
    if (statusOf(error) === undefined) throw error;
    this.earlyLook = undefined;
    const current = await this.lastLook();
    // A server may refuse to read past the end of a file that has shrunk: "invalid seek position".
    if (current) requireVersion(this.file, current);
    else if (receivedBytes > 0 && receivedBytes === this.file.size) return;
    throw new GatewayError('unavailable', GatewayError.from(error).message, { cause: error });
  }

  /** These bytes may be the only copy, so neither a hang-up nor a refusal to show the file drops them. */
  private async lastLook(): Promise<FileInfo | undefined> {
    const { client, file } = this;
    try {
      return await (this.earlyLook ?? client.statAgain(file)).catch(ignoreRefusal);
    } catch (error) {
      if (!client.session.connection.failure) throw error;
      await client.connect();
      return client.statAgain(file).catch(ignoreRefusal);
    }
  }
}
