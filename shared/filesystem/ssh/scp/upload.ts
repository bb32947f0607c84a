import { throwIfAborted, withDeadline } from '../../../common/deadline';
import { GatewayError, hasCode } from '../../../common/gateway-error';
import type { WriteOptions } from '../../filesystem';
import { inOctal, modeNotSet } from '../../support/file-mode';
import { parentOf } from '../../support/paths';
import { uploadTaken, type WriteSteps } from '../../support/write-whole';
import type { SshConnection } from '../connection';
import {
  alreadyExists,
  CLEAN_UP_TIMEOUT_MS,
  directoriesBelow,
  leavesDirectory,
  type RemoteRoot,
} from '../remote-root';
import { RemoteCommand } from './command';
import type { ScpConnections } from './connections';
import { APPEND, COMPLETE, DISCARD, PREPARE, STORE } from './scripts';
import { commandLine, type Outcome, outcomeOf, runScript } from './shell';
import { SizedContent } from './sized-content';
import { ScpTransfer } from './transfer';

/** The steps of one write. */
export class ScpUpload implements WriteSteps {
  private mayHaveCreated = false;
  private contentBytes = 0;
  /** With padding. */
  private sentBytes = 0;

  constructor(
    private readonly connections: ScpConnections,
    private readonly root: RemoteRoot,
    private readonly path: string,
    private readonly options: WriteOptions,
  ) {}

  async upload(target: string, content: AsyncIterable<Uint8Array>, opened: () => void): Promise<void> {
    const outcome = await this.connections.run(this.options.signal, async (connection): Promise<Outcome> => {
      const outcome = await this.prepare(connection, target);
      if (outcome !== 'done') return outcome;
      this.mayHaveCreated = true;
      // SCP may need padding or a tail. That takes a hidden file, and a size that can be checked afterwards.
      // Another writer, who may finish this write, would not know of any padding.
      if (target !== this.path && this.root.trustsSize && !this.options.beforePublish)
        await this.send(connection, target, new SizedContent(content));
      else await this.store(connection, target, content, opened);
      if (target !== this.path) return outcome;
      return this.complete(connection, target).then(
        (completed) => (completed === 'missing' ? 'done' : completed),
        (error: unknown) => {
          // The file is whole under its name, and another attempt could be a second copy.
          if (connection.failure) return 'done';
          throw error;
        },
      );
    });
    if (outcome === 'missing') throw this.root.missingBasedir();
    this.requireDone(outcome);
  }

  async publish(temporary: string): Promise<void> {
    const outcome = await this.connections
      .run(this.options.signal, (connection) => this.complete(connection, temporary))
      .catch((error: unknown) => {
        // The script has seen that the temporary file is still there.
        throw hasCode(error, 'not-found') ? new GatewayError('unavailable', error.message) : error;
      });
    this.requireDone(outcome);
  }

  async discard(target: string): Promise<void> {
    if (!this.mayHaveCreated) return;
    const script = { doing: `remove ${target}`, body: DISCARD, args: [this.root.resolve(target)] };
    await withDeadline('cleaning up', CLEAN_UP_TIMEOUT_MS, undefined, (signal) =>
      this.connections.run(signal, (connection) => runScript(connection, script, signal)),
    );
  }

  private prepare(connection: SshConnection, target: string): Promise<Outcome> {
    const { path, root, options } = this;
    const { within, signal } = options;
    const guarded = within === undefined ? [''] : [within, ...directoriesBelow(within, path)];
    const args = [
      ...['', target, parentOf(path)].map((name) => root.resolve(name)),
      this.mode,
      ...guarded.map((name) => root.resolve(name)),
    ];
    return runScript(connection, { doing: `create ${path}`, body: PREPARE, args }, signal);
  }

  /** Opens and closes the file once. */
  private async store(
    connection: SshConnection,
    target: string,
    content: AsyncIterable<Uint8Array>,
    opened: () => void,
  ): Promise<void> {
    throwIfAborted(this.options.signal);
    const bits = this.root.fileMode?.bits;
    const permissions = bits === undefined ? [] : [inOctal(bits), inOctal(~bits)];
    // No abort cuts the open short, so that its outcome is known.
    const command = await RemoteCommand.start(
      connection,
      commandLine(STORE, this.root.resolve(target), this.mode, ...permissions),
      undefined,
    );
    const isOpen = (await command.read()) !== undefined;
    command.signal = this.options.signal;
    if (isOpen) {
      opened();
      for await (const chunk of content) {
        if (!(await command.write(chunk))) break;
        this.sentBytes = this.contentBytes += chunk.length;
      }
    }
    const outcome = await outcomeOf(command, { doing: `write ${this.path}` }).catch(
      async (error: unknown) => {
        // Another writer may have taken the name since the last look.
        if (!isOpen) this.requireDone(await this.prepare(connection, target));
        throw error;
      },
    );
    this.requireDone(outcome);
  }

  private async send(connection: SshConnection, target: string, content: SizedContent): Promise<void> {
    const { signal, sizeHint } = this.options;
    const remotePath = this.root.resolve(target);
    const doing = `write ${this.path}`;
    const transfer = await ScpTransfer.start(connection, remotePath, doing, signal);
    const headSize = await content.chooseHeadSize(sizeHint);
    // Under `file-mode`, the file is ours alone until it is complete.
    await transfer.send(headSize, this.root.fileMode ? '0600' : '0666', content.head(headSize));
    if (await content.hasMore()) {
      const command = await RemoteCommand.start(connection, commandLine(APPEND, remotePath), signal);
      for await (const chunk of content.tail()) if (!(await command.write(chunk))) break;
      this.requireDone(await outcomeOf(command, { doing }));
    }
    this.contentBytes = content.contentBytes;
    this.sentBytes = content.sentBytes;
  }

  private complete(connection: SshConnection, target: string): Promise<Outcome> {
    const { path, root } = this;
    const hasTicket = this.options.beforePublish !== undefined || !this.mayHaveCreated;
    const args = [
      root.resolve(target),
      ...[this.contentBytes, this.sentBytes].map(String),
      root.resolve(path),
      root.resolve(parentOf(path)),
      // A link leaves the file under its ticket for a moment, where a rival could cancel it or link it again.
      hasTicket && !this.options.replace ? 'rename' : this.mode,
      root.trustsSize && this.mayHaveCreated ? 'trust' : '',
      root.fileMode && target !== path ? inOctal(root.fileMode.bits) : '',
    ];
    return runScript(connection, { doing: `write ${path}`, body: COMPLETE, args }, undefined);
  }

  private get mode(): string {
    return this.options.replace ? 'replace' : 'create';
  }

  private requireDone(outcome: Outcome): void {
    if (outcome === 'missing') throw uploadTaken(this.path);
    if (outcome === 'changed') {
      throw this.root.wrongSize(
        'unavailable',
        `the server has another size for ${this.path} than the ${this.sentBytes} bytes that were sent`,
      );
    }
    const { fileMode } = this.root;
    if (outcome === 'chmod' && fileMode) throw modeNotSet(fileMode, this.path, 'chmod failed on the server');
    if (outcome === 'exists') throw alreadyExists(this.path);
    if (outcome === 'outside') throw leavesDirectory(this.path);
    if (outcome !== 'done')
      throw new GatewayError('refused', `${this.path} is a directory, or otherwise no regular file`);
  }
}
