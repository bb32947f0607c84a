import { abortable, throwIfAborted } from '../../common/deadline';
import { GatewayError } from '../../common/gateway-error';
import {
  DISK_FEATURES,
  type CallOptions,
  type Cancellation,
  type FileInfo,
  type Filesystem,
  type ListingProblem,
  type ListOptions,
  type WriteOptions,
  type FinishOptions,
  type WriteEnding,
} from '../filesystem';
import type { FileMode } from '../support/file-mode';
import { baseName, checkPath, joinPath, parentOf } from '../support/paths';
import { sweepTemporaryFiles } from '../support/temporary-files';
import { verifiedRead } from '../support/verified-read';
import { WaitingWrite } from '../support/waiting-write';
import { makeDirectory, resolveWithin, syncDirectory } from './directories';
import { mapErrors } from './errors';
import { statIfPresent, toFileInfo } from './file-info';
import { listDirectory } from './list-directory';
import { moveFile } from './move-file';
import { countNames, removeVersion } from './names';
import { readChunks } from './read-chunks';
import { publishWaiting, writeFile } from './write-file';

/** `file://`: a directory of this machine, which may be a mounted volume. */
export class LocalFilesystem implements Filesystem {
  readonly features = DISK_FEATURES;

  /** `root` is absolute and normalised. */
  constructor(
    private readonly root: string,
    private readonly fileMode?: FileMode,
  ) {}

  async *list(directory: string, options: ListOptions = {}): AsyncGenerator<FileInfo | ListingProblem> {
    yield* listDirectory(this.root, checkPath(directory), options);
  }

  async stat(path: string, { signal }: CallOptions = {}): Promise<FileInfo | undefined> {
    const fullPath = this.locate(path, signal);
    const stats = await mapErrors(`looking up ${fullPath}`, () => abortable(statIfPresent(fullPath), signal));
    return toFileInfo(path, stats);
  }

  async *read(file: FileInfo, { signal }: CallOptions = {}): AsyncGenerator<Uint8Array> {
    const chunks = readChunks(this.locate(file.path, signal), file);
    yield* verifiedRead(file, chunks, () => this.stat(file.path, { signal }), signal);
  }

  async write(path: string, content: AsyncIterable<Uint8Array>, options: WriteOptions): Promise<undefined> {
    const { replace, within, signal } = options;
    const fullPath = this.locate(path, signal);
    if (path === '') throw new GatewayError('bad-name', 'a file needs a name');
    if (typeof replace !== 'boolean') {
      throw new GatewayError('unsupported', 'file:// cannot replace one version only');
    }
    const directory = await mapErrors(`writing ${fullPath}`, async () => {
      const named = parentOf(fullPath);
      const resolved = within === undefined ? named : await resolveWithin(named, this.locate(within, signal));
      await sweepTemporaryFiles(this, `file://${this.root}`, path, options);
      await makeDirectory(resolved);
      return resolved;
    });
    await writeFile(joinPath(directory, baseName(path)), content, { ...options, fileMode: this.fileMode });
  }

  finishWrite(path: string, ticket: string, options: FinishOptions): Promise<WriteEnding> {
    return this.waiting(path, ticket, options).finish(options.replace);
  }

  cancelWrite(path: string, ticket: string, options: CallOptions = {}): Promise<Cancellation> {
    return this.waiting(path, ticket, options).cancel();
  }

  async rename(file: FileInfo, to: string, { signal }: CallOptions = {}): Promise<void> {
    const [source, target] = [this.locate(file.path, signal), this.locate(to, signal)];
    await mapErrors(`renaming ${source} to ${target}`, () => moveFile(file, source, target, { signal }));
  }

  async remove(file: FileInfo, { signal }: CallOptions = {}): Promise<void> {
    const fullPath = this.locate(file.path, signal);
    await mapErrors(`removing ${fullPath}`, async () => {
      await removeVersion(fullPath, file);
      // Otherwise a power cut could bring the file back, to be sent again.
      await syncDirectory(parentOf(fullPath));
    });
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  private waiting(path: string, ticket: string, { signal }: CallOptions): WaitingWrite {
    return new WaitingWrite(
      this,
      path,
      ticket,
      { signal },
      {
        move: (temporary, to, replace) =>
          publishWaiting(this.locate(temporary, signal), this.locate(to, signal), replace),
        countNames: (at) => countNames(this.locate(at, signal)),
      },
    );
  }

  private locate(path: string, signal: AbortSignal | undefined): string {
    throwIfAborted(signal);
    return joinPath(this.root, checkPath(path));
  }
}
