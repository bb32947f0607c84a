import type { FileEntryWithStats, OpenMode, Stats } from 'ssh2';
import { disposable } from '../../../common/buffers';
import { abortable, Deadline, throwIfAborted } from '../../../common/deadline';
import { GatewayError, hasCode } from '../../../common/gateway-error';
import type { FileInfo } from '../../filesystem';
import type { SftpChannel } from '../client';
import type { SshConnection } from '../connection';
import { CLEAN_UP_TIMEOUT_MS, type RemoteRoot } from '../remote-root';
import type { SftpSession } from './session';
import type { SessionShare, SharedSessions } from './shared-sessions';
import { Status, statusError, statusOf } from './status';

export interface Handle {
  path: string;
  bytes: Buffer;
  /** The channel that it belongs to. */
  sftp: SftpChannel;
  /** Sends the close once, whatever has become of the caller. */
  close(): Promise<void>;
}

type Callback<T> = (error?: Error | null, value?: T) => void;

/** Lets a request be sent now and awaited later, or never. */
export function pipelined<T>(request: Promise<T>): Promise<T> {
  request.catch(() => undefined);
  return request;
}

/** Some servers give no type at all for a plain file. */
export function isRegularFile(stats: Stats): boolean {
  return stats.isFile() || !(stats.mode & 0o170000);
}

/** `doing` completes "cannot …". */
function failureOf(connection: SshConnection, doing: string, error: unknown): GatewayError {
  const status = statusOf(error);
  return status === undefined ? connection.fail(error) : statusError(status, error, doing);
}

function request<T = void>(
  connection: SshConnection,
  doing: string,
  send: (done: Callback<T>) => void,
): Promise<T> {
  return connection.wait<T>(send).catch((error: unknown) => {
    throw failureOf(connection, doing, error);
  });
}

/** ssh2 throws at once if the server has not announced an extension. */
function ifAnnounced(send: () => void, done: Callback<void>): void {
  try {
    send();
  } catch (error) {
    done(Object.assign(error as Error, { code: Status.unsupported }));
  }
}

/** One operation's use of a shared session: SFTP requests as promises, on our paths and with our errors. */
export class SftpClient {
  private readonly waiting = new Set<(error: GatewayError) => void>();
  private signal: AbortSignal | undefined;
  private share: SessionShare | undefined;
  private readonly onAbort = (): void => {
    for (const reject of this.waiting) reject(GatewayError.from(this.signal?.reason));
  };

  constructor(
    private readonly sessions: SharedSessions,
    readonly root: RemoteRoot,
    private readonly callerSignal: AbortSignal | undefined,
  ) {
    this.follow(callerSignal);
  }

  get session(): SftpSession {
    if (!this.share) throw new GatewayError('unavailable', 'the SFTP connection is lost');
    return this.share.session;
  }

  /** Takes a session, unless it has one that works. Handles do not outlive theirs. */
  async connect(): Promise<void> {
    if (this.share && !this.share.session.connection.failure) return;
    this.leave();
    this.share = await this.sessions.join(this.signal);
  }

  release(): void {
    this.follow(undefined);
    this.leave();
  }

  /** Runs steps that an abort must not cut in two. The connection's timeout still bounds them. */
  uninterrupted<T>(steps: () => Promise<T>): Promise<T> {
    return this.under(undefined, steps);
  }

  /** Runs `steps` even after an abort, but not for long. Never rejects. */
  async cleanUp(steps: () => Promise<unknown>): Promise<void> {
    const deadline = new Deadline('cleaning up', CLEAN_UP_TIMEOUT_MS);
    await this.under(deadline.signal, steps).catch(() => undefined);
    deadline.dispose();
  }

  /** Undefined if nothing is there. */
  stat(path: string, kind: 'stat' | 'lstat' = 'stat'): Promise<Stats | undefined> {
    const stats = this.call<Stats>('look at', path, (sftp, done, at) => sftp[kind](at, done));
    return pipelined(
      stats.catch((error: unknown) => {
        if (hasCode(error, 'not-found')) return undefined;
        throw error;
      }),
    );
  }

  async statFile(path: string): Promise<FileInfo | undefined> {
    const stats = await this.stat(path);
    return stats && isRegularFile(stats) ? this.root.fileInfo(path, stats.size, stats.mtime) : undefined;
  }

  /** For a comparison with `file`. Where only listings have sizes, the time alone decides. */
  statAgain(file: FileInfo): Promise<FileInfo | undefined> {
    const isSame = ({ sizeUnknown, modifiedMs }: FileInfo): boolean =>
      sizeUnknown === true && this.root.trustsSize && modifiedMs === file.modifiedMs;
    return pipelined(
      this.statFile(file.path).then((current) => (current && isSame(current) ? file : current)),
    );
  }

  realPath(path: string): Promise<string> {
    return this.call('resolve', path, (sftp, done, at) => sftp.realpath(at, done));
  }

  /** Sets no attributes but `file-mode`, on a file that it creates: many servers refuse to change them. */
  async open(path: string, mode: OpenMode | 'directory'): Promise<Handle> {
    throwIfAborted(this.signal);
    const { session } = this;
    const opening = session.handles.open(() => this.requestHandle(session, path, mode), this.callerSignal);
    try {
      return await abortable(opening, this.signal);
    } catch (error) {
      opening.then((late) => late.close()).catch(() => undefined);
      throw error;
    }
  }

  /** Undefined if the server will not give this handle now. */
  openIfFree(path: string, mode: OpenMode, channel?: SftpChannel): Promise<Handle | undefined> {
    const { session } = this;
    return session.handles
      .openIfFree(() => this.requestHandle(session, path, mode, channel))
      .catch(() => undefined);
  }

  /** May give less than `length`, and gives nothing at the end of the file. */
  read({ path, bytes, sftp }: Handle, position: number, length: number): Promise<Buffer> {
    const buffer = disposable(Buffer.allocUnsafe(length));
    return this.call('read', path, (_, done) =>
      sftp.read(bytes, buffer, 0, length, position, (error, count) => done(error, buffer.subarray(0, count))),
    );
  }

  write({ path, bytes, sftp }: Handle, position: number, data: Uint8Array): Promise<void> {
    const buffer = Buffer.from(data.buffer, data.byteOffset, data.length);
    return this.call('write', path, (_, done) => sftp.write(bytes, buffer, 0, buffer.length, position, done));
  }

  /** The next batch of entries, or undefined after the last. */
  readDirectory({ path, bytes, sftp }: Handle): Promise<FileEntryWithStats[] | undefined> {
    return this.call('list', path, (_, done) =>
      sftp.readdir(bytes, (error, entries) =>
        statusOf(error) === Status.endOfFile ? done() : done(error, entries),
      ),
    );
  }

  setMode({ path, bytes, sftp }: Handle, bits: number): Promise<void> {
    return this.call('change', path, (_, done) => sftp.fchmod(bytes, bits, done));
  }

  /** Undefined if the server gives none. */
  modeOf({ path, bytes, sftp }: Handle): Promise<number | undefined> {
    return this.call('look at', path, (_, done) =>
      sftp.fstat(bytes, (error, stats) => (error ? done(error) : done(null, stats.mode))),
    );
  }

  fsync({ path, bytes, sftp }: Handle): Promise<void> {
    return this.call('flush', path, (_, done) =>
      ifAnnounced(() => sftp.ext_openssh_fsync(bytes, done), done),
    );
  }

  close(handle: Handle): Promise<void> {
    return pipelined(abortable(handle.close(), this.signal));
  }

  makeDirectory(path: string): Promise<void> {
    return this.call('create the directory', path, (sftp, done, at) => sftp.mkdir(at, done));
  }

  remove(path: string): Promise<void> {
    return this.call('remove', path, (sftp, done, at) => sftp.unlink(at, done));
  }

  /** Whether the plain kind replaces a file differs from server to server. */
  rename(from: string, to: string, kind: 'plain' | 'posix' = 'plain'): Promise<void> {
    const source = this.root.resolve(from);
    return this.call(`rename ${from} to`, to, (sftp, done, at) =>
      kind === 'posix'
        ? ifAnnounced(() => sftp.ext_openssh_rename(source, at, done), done)
        : sftp.rename(source, at, done),
    );
  }

  private async requestHandle(
    { connection, handles, sftp: first }: SftpSession,
    path: string,
    mode: OpenMode | 'directory',
    sftp = first,
  ): Promise<Handle> {
    const at = this.root.resolve(path);
    const bits = mode === 'w' || mode === 'wx' ? this.root.fileMode?.bits : undefined;
    const attributes = bits === undefined ? {} : { mode: bits };
    const bytes = await request<Buffer>(connection, `open ${path || '.'}`, (done) =>
      mode === 'directory' ? sftp.opendir(at, done) : sftp.open(at, mode, attributes, done),
    );
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> =>
      (closing ??= request(connection, `close ${path}`, (done) => sftp.close(bytes, done)).finally(() =>
        handles.release(),
      ));
    return { path, bytes, sftp, close };
  }

  private call<T>(
    verb: string,
    path: string,
    send: (sftp: SftpChannel, done: Callback<T>, remotePath: string) => void,
  ): Promise<T> {
    const reply = new Promise<T>((resolve, reject) => {
      throwIfAborted(this.signal);
      const { connection, sftp } = this.session;
      const remotePath = this.root.resolve(path);
      this.waiting.add(reject);
      // One handler for each outcome: under the Functions Framework, every promise costs CPU time.
      connection
        .wait<T>((done) => send(sftp, done, remotePath))
        .then(
          (value) => {
            this.waiting.delete(reject);
            resolve(value);
          },
          (error: unknown) => {
            this.waiting.delete(reject);
            reject(failureOf(connection, `${verb} ${path || '.'}`, error));
          },
        );
    });
    return pipelined(reply);
  }

  private async under<T>(signal: AbortSignal | undefined, steps: () => Promise<T>): Promise<T> {
    const outer = this.signal;
    this.follow(signal);
    try {
      return await steps();
    } finally {
      this.follow(outer);
    }
  }

  /** One listener serves all requests in flight. */
  private follow(signal: AbortSignal | undefined): void {
    this.signal?.removeEventListener('abort', this.onAbort);
    this.signal = signal;
    signal?.addEventListener('abort', this.onAbort);
  }

  private leave(): void {
    this.share?.leave();
    this.share = undefined;
  }
}
