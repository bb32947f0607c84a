import { GatewayError, hasCode } from '../../../common/gateway-error';
import {
  PLAIN_FEATURES,
  type CallOptions,
  type Cancellation,
  type FileInfo,
  type Filesystem,
  type ListingProblem,
  type ListOptions,
  type WriteOptions,
  type FinishOptions,
  type WriteEnding,
} from '../../filesystem';
import type { Address, LogInGuard } from '../../scheme';
import { parentOf } from '../../support/paths';
import { sweepTemporaryFiles } from '../../support/temporary-files';
import { verifiedRead } from '../../support/verified-read';
import { WaitingWrite } from '../../support/waiting-write';
import { writeWhole } from '../../support/write-whole';
import type { SshConnection } from '../connection';
import { LogIn } from '../log-in';
import type { SshOptions } from '../options';
import { alreadyExists, RemoteRoot } from '../remote-root';
import { ScpConnections } from './connections';
import { listDirectory, statFile } from './listing';
import { notScp } from './protocol';
import { READ, REMOVE, RENAME } from './scripts';
import { type Outcome, outcomeOf, runScript, type Script, startScript } from './shell';
import { ScpUpload } from './upload';

/** Uploads travel by the SCP protocol. What it cannot do, or cannot do safely, is done by shell scripts. */
export class ScpFilesystem implements Filesystem {
  readonly features = PLAIN_FEATURES;
  private readonly root: RemoteRoot;
  private readonly connections: ScpConnections;

  constructor(
    private readonly identity: string,
    address: Address,
    options: SshOptions,
    guard?: LogInGuard,
  ) {
    this.root = new RemoteRoot(address, options);
    this.connections = new ScpConnections(
      { address, options, logIn: new LogIn(address, options), guard },
      this.root,
    );
  }

  list(directory: string, options: ListOptions = {}): AsyncIterable<FileInfo | ListingProblem> {
    return this.connections.stream(options.signal, (connection) =>
      listDirectory(connection, this.root, directory, options),
    );
  }

  stat(path: string, { signal }: CallOptions = {}): Promise<FileInfo | undefined> {
    return this.connections.run(signal, (connection) => statFile(connection, this.root, path, signal));
  }

  read(file: FileInfo, { signal }: CallOptions = {}): AsyncIterable<Uint8Array> {
    const chunks = this.connections.stream(signal, (connection) => this.download(connection, file, signal));
    const lastLook = (): Promise<FileInfo | undefined> =>
      this.stat(file.path, { signal }).catch((error: unknown) => {
        if (hasCode(error, 'not-found', 'refused')) return undefined;
        throw error;
      });
    return verifiedRead(file, chunks, lastLook, signal, this.root.trustSetting);
  }

  async write(path: string, content: AsyncIterable<Uint8Array>, options: WriteOptions): Promise<undefined> {
    this.root.resolve(path);
    await sweepTemporaryFiles(this, this.identity, path, options);
    await writeWhole(path, content, options, new ScpUpload(this.connections, this.root, path, options));
  }

  finishWrite(path: string, ticket: string, options: FinishOptions): Promise<WriteEnding> {
    return this.waiting(path, ticket, options).finish(options.replace);
  }

  cancelWrite(path: string, ticket: string, options: CallOptions = {}): Promise<Cancellation> {
    return this.waiting(path, ticket, options).cancel();
  }

  async rename(file: FileInfo, to: string, { signal }: CallOptions = {}): Promise<void> {
    const outcome = await this.changeVersion(
      file,
      `rename ${file.path} to ${to}`,
      RENAME,
      [to, parentOf(to)],
      signal,
    );
    if (outcome === 'exists' || outcome === 'directory') throw alreadyExists(to);
  }

  async remove(file: FileInfo, { signal }: CallOptions = {}): Promise<void> {
    await this.changeVersion(file, `remove ${file.path}`, REMOVE, [], signal);
  }

  close(): Promise<void> {
    return this.connections.close();
  }

  private waiting(path: string, ticket: string, { signal }: CallOptions): WaitingWrite {
    return new WaitingWrite(
      this,
      path,
      ticket,
      { signal },
      {
        move: (temporary, to, replace) =>
          new ScpUpload(this.connections, this.root, to, { replace, signal }).publish(temporary),
      },
    );
  }

  private async *download(
    connection: SshConnection,
    file: FileInfo,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Buffer> {
    const script = this.scriptOn(file, `read ${file.path}`, READ, []);
    const command = await startScript(connection, script, signal);
    const first = await command.read();
    if (first && first[0] !== 0) throw notScp(first);
    if (first && first.length > 1) yield first.subarray(1);
    for (let chunk = await command.read(); chunk; chunk = await command.read()) yield chunk;
    const outcome = await outcomeOf(command, script).catch((error: unknown) => {
      const { temporary, message } = GatewayError.from(error);
      throw first && !temporary ? new GatewayError('unavailable', message) : error;
    });
    requireSameVersion(file, outcome);
  }

  /** The script checks the version itself, which leaves no round trip between the check and the next step. */
  private scriptOn(file: FileInfo, doing: string, body: string, paths: string[]): Script {
    const version = file.version.replace('-', ' ');
    return {
      doing,
      body,
      args: [this.root.resolve(file.path), version, ...paths.map((path) => this.root.resolve(path))],
    };
  }

  private async changeVersion(
    file: FileInfo,
    doing: string,
    body: string,
    paths: string[],
    signal: AbortSignal | undefined,
  ): Promise<Outcome> {
    const script = this.scriptOn(file, doing, body, paths);
    const outcome = await this.connections.run(signal, (connection) => runScript(connection, script, signal));
    requireSameVersion(file, outcome);
    return outcome;
  }
}

function requireSameVersion({ path }: FileInfo, outcome: Outcome): void {
  if (outcome === 'missing') throw new GatewayError('not-found', `${path} is no longer there`);
  if (outcome === 'changed') throw new GatewayError('changed', `${path} has changed`);
}
