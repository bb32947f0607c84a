import { GatewayError, messageOf } from '../../common/gateway-error';
import type { Semaphore } from '../../common/semaphore';
import type { FileInfo, WriteOptions } from '../filesystem';
import { parentOf } from '../support/paths';
import { uploadTaken, type WriteSteps } from '../support/write-whole';
import { confine } from './confine';
import { makeDirectories } from './directories';
import { declinedTransferError, isNetworkFailure } from './errors';
import type { FtpConnection } from './ftp-connection';
import { replaceInSteps, requireVacant, tryMove } from './moves';
import { isPositive } from './replies';
import { ONCE, type Session } from './session';
import { Spool, type SpoolSettings } from './spool';
import { shownFile, statFile } from './stat-file';
import { Transfer } from './transfer';

/** The steps of one `write`. */
export class Upload implements WriteSteps {
  hasOpened = false;
  private needsDiscard = false;
  /** What was under the real name before an upload to it. */
  private before: FileInfo | undefined;
  /** The upload, as the server showed it. */
  private stored: FileInfo | undefined;

  /** FTP has no exclusive create. `naming` is held from finding a name free until it is taken. */
  constructor(
    private readonly session: Session,
    private readonly path: string,
    private readonly options: WriteOptions,
    private readonly spoolSettings: SpoolSettings,
    private readonly naming: Semaphore,
  ) {}

  async upload(target: string, content: AsyncIterable<Uint8Array>, opened: () => void): Promise<void> {
    const { signal, sizeHint } = this.options;
    const spool = new Spool(content, this.spoolSettings, sizeHint);
    let sentBytes = 0;
    let hasAllLeft = false;
    async function* counted(): AsyncGenerator<Uint8Array> {
      [sentBytes, hasAllLeft] = [0, false];
      for await (const chunk of spool.read()) {
        sentBytes += chunk.length;
        yield chunk;
      }
      hasAllLeft = true;
    }
    let hasArrived = false as boolean;
    const attempt = async (connection: FtpConnection): Promise<void> => {
      const transfer = await this.open(connection, target);
      this.hasOpened = true;
      opened();
      await transfer.send(counted()).catch(async (error: unknown) => {
        const isInDoubt = hasAllLeft && (isNetworkFailure(error) || signal?.aborted);
        hasArrived = isInDoubt === true && (await this.settleDoubt(target, sentBytes, error));
        if (!hasArrived) throw error;
      });
    };
    try {
      await this.session.run(attempt, { signal, mayRepeat: () => spool.canReplay });
    } finally {
      await spool.close();
    }
    if (!hasArrived) await this.verify(target, sentBytes);
  }

  /** Takes no signal: it is a few commands long, and must not stop halfway. */
  async publish(temporary: string): Promise<void> {
    try {
      await this.rename(temporary);
    } catch (error) {
      if (await this.look(temporary).catch(() => true)) throw error;
      const file = isNetworkFailure(error) ? await this.look(this.path).catch(() => undefined) : undefined;
      // Only the reply to the rename was lost.
      if (file && file.size === this.stored?.size) return;
      // Its writer has seen the temporary file after the close, so the next attempt can tell what became of it.
      if (!this.hasOpened && isNetworkFailure(error)) throw error;
      throw uploadTaken(this.path, error);
    }
  }

  async discard(target: string): Promise<void> {
    if (this.needsDiscard) await this.delete(target);
  }

  private async rename(temporary: string): Promise<void> {
    const { session, path } = this;
    const move = (): Promise<GatewayError | undefined> =>
      session.run((connection) => tryMove(connection, temporary, path), ONCE);
    if (this.options.replace !== false && !(await move())) return;

    await this.naming.run(async () => {
      const isTaken = await session.run((connection) => statFile(connection, path));
      if (isTaken && this.options.replace === false)
        throw new GatewayError('exists', `${path} already exists`);
      const refusal = await move();
      if (!refusal) return;
      if (!isTaken || !(await this.look(temporary))) throw refusal;
      await replaceInSteps(session, temporary, path);
    });
  }

  private async open(connection: FtpConnection, target: string): Promise<Transfer> {
    const { path, options } = this;
    // Refuses a name that cannot be sent before anything is uploaded for it.
    connection.resolve(path);
    if (this.hasOpened) {
      // The server's side of the last attempt may live on, and append to its file. It must not be ours.
      await connection.send('DELE', target);
      return this.store(connection, target);
    }
    await confine(connection, path, options);
    if (target === path) this.before = await shownFile(connection, path).catch(() => undefined);
    if (options.replace !== false || target !== path) return this.store(connection, target);
    return this.naming.run(async () => {
      await requireVacant(connection, path);
      return this.store(connection, target);
    }, options.signal);
  }

  private async store(connection: FtpConnection, target: string, mayLackDirectory = true): Promise<Transfer> {
    const doing = `write /${this.path}`;
    const port = await connection.askForPort();
    this.needsDiscard = true;
    const transfer = await Transfer.start(connection, port, `STOR ${connection.resolve(target)}`, doing);
    if (transfer instanceof Transfer) return transfer;
    if (!mayLackDirectory || parentOf(target) === '')
      throw declinedTransferError(connection.settings, doing, transfer);
    await makeDirectories(connection, parentOf(target));
    return this.store(connection, target, false);
  }

  /**
   * For an upload whose bytes all left, but whose reply never came. True if it has arrived, and false if it may be
   * sent again. A server that collects uploads would get a second copy, so anything else is `uncertain`.
   */
  private async settleDoubt(target: string, sentBytes: number, cause: unknown): Promise<boolean> {
    if (target !== this.path) {
      await this.withdraw(target);
      return false;
    }
    const file = await this.look(target).catch(() => undefined);
    if (file && !file.sizeUnknown) {
      if (file.size === sentBytes && file.version !== this.before?.version) return true;
      if (await this.delete(target)) return false;
    }
    // A file that the server hides may be whole, and on its way to its reader.
    this.needsDiscard = false;
    const message = `all of ${target} was sent, but the server did not confirm it, so it may have arrived: ${messageOf(cause)}`;
    throw new GatewayError('uncertain', message, { cause });
  }

  /** A server cannot tell an upload that lost its tail from a shorter file, and answers 226 to both. */
  private async verify(target: string, sentBytes: number): Promise<void> {
    const isFinal = target === this.path;
    // A drop box hides a file, or takes it away, as soon as it is there. Sending it again would deliver it twice.
    const file = await (isFinal ? this.look(target).catch(() => undefined) : this.look(target));
    this.stored = file;
    if (file ? file.sizeUnknown || file.size === sentBytes : isFinal) return;
    if (!file) {
      if (!(await this.delete(target))) throw uploadTaken(this.path);
      const message = `the server does not show the upload of ${this.path}; a server that hides uploads needs temp-name: false`;
      throw new GatewayError('unavailable', message);
    }
    if (!isFinal) await this.withdraw(target);
    const setting = `${this.session.settings.setting}.trust-size`;
    const message = `the server kept ${file.size} of the ${sentBytes} bytes of ${this.path}. If its sizes are wrong, set ${setting}: false`;
    // Under its real name, the file may have been collected already.
    throw new GatewayError(isFinal ? 'uncertain' : 'unavailable', message, { setting });
  }

  /** Removes a temporary file before another attempt, and fails if somebody has taken it. */
  private async withdraw(temporary: string): Promise<void> {
    const isShown = (await this.look(temporary).catch(() => undefined)) !== undefined;
    // If a file that was there is gone after a delete without a reply, the delete has worked.
    if ((await this.delete(temporary)) ?? isShown) return;
    if (!(await this.look(temporary).catch(() => true))) throw uploadTaken(this.path);
  }

  private look(path: string): Promise<FileInfo | undefined> {
    return this.session.run((connection) => shownFile(connection, path), {
      mayRepeat: () => !this.options.signal?.aborted,
    });
  }

  /** Resolves to undefined if no reply came. */
  private delete(path: string): Promise<boolean | undefined> {
    return this.session
      .run((connection) => connection.send('DELE', path), ONCE)
      .then(isPositive, () => undefined);
  }
}
