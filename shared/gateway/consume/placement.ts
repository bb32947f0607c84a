import { createHash } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { ConsumerConfig } from '../../config/config';
import type { IncomingFile } from '../../envelope/file-message';
import type { FileInfo, Filesystem, WriteOptions } from '../../filesystem/filesystem';
import { MarkReader } from '../../transform/openpgp/mark';
import { numberedPaths } from '../whole-files';

export interface Placed {
  /**
   * `identical`: this very file was there already. `skipped`: another file is, and stays. `outdated`: a newer one was.
   * `cancelled`: an operator has stopped it, and it has no path.
   */
  status: 'written' | 'identical' | 'skipped' | 'outdated' | 'cancelled';
  path: string;
}

/** Puts one file at or beside its path, as `if-exists` says, reading its content at most once. */
export class Placement {
  /** The files already there that may be this one, by their fingerprints. */
  private readonly lookalikes = new Map<string, string>();

  constructor(
    private readonly filesystem: Filesystem,
    private readonly writer: { write(...write: Parameters<Filesystem['write']>): Promise<unknown> },
    private readonly file: IncomingFile,
    private readonly options: Omit<WriteOptions, 'replace'>,
    /** Asked when a name was taken, and then looks free. */
    private readonly mayBeCollected: () => boolean,
  ) {}

  /** A file that `isAnother` is never taken for one that is there, whatever its content. */
  async place(path: string, ifExists: ConsumerConfig['ifExists'], isAnother = false): Promise<Placed> {
    if (ifExists === 'overwrite' || ifExists === 'newer') {
      await this.writer.write(path, this.file.content, { ...this.options, replace: true });
      return { status: 'written', path };
    }
    if (ifExists === 'number') {
      const free = await this.firstFreePath(path);
      if (isAnother) this.lookalikes.clear();
      return this.writeNew(free);
    }
    if (!(await this.isTaken(path))) return this.writeNew(path);
    if (!isAnother && (await this.matchesLookalike())) return { status: 'identical', path };
    if (ifExists === 'skip') return { status: 'skipped', path };
    throw new GatewayError('exists', `a different file is already at ${path}, and if-exists is fail`);
  }

  private async firstFreePath(path: string): Promise<string> {
    const candidates = numberedPaths(path);
    for (;;) {
      const { value } = candidates.next();
      if (!(await this.isTaken(value))) return value;
    }
  }

  private async isTaken(path: string): Promise<boolean> {
    const existing = await this.filesystem.stat(path, { signal: this.options.signal });
    if (existing) await this.noteIfLookalike(existing);
    return existing !== undefined;
  }

  private async noteIfLookalike(existing: FileInfo, isLastTry = false): Promise<void> {
    const { size = existing.size, hash } = this.file.header;
    const md5 = hash?.map((entry) => entry.toLowerCase()).find((entry) => entry.startsWith('md5:'));
    const differs = size !== existing.size || (md5 && existing.md5 && md5 !== `md5:${existing.md5}`);
    if (differs && !existing.encoded && !existing.sizeUnknown) return;
    try {
      this.lookalikes.set(await Fingerprint.of(this.filesystem.read(existing, this.options)), existing.path);
    } catch (error) {
      if (hasCode(error, 'not-found', 'changed')) {
        if ((await this.filesystem.stat(existing.path))?.version !== existing.version)
          throw new GatewayError('busy', `${existing.path} was collected or replaced as it was read`);
        // The next file of a name may have the same size and time.
        if (!isLastTry) return this.noteIfLookalike(existing, true);
      }
      // A drop box may forbid reading. Its file then counts as a different one.
      if (!hasCode(error, 'refused', 'corrupt')) throw error;
    }
  }

  private async matchesLookalike(): Promise<boolean> {
    if (this.lookalikes.size === 0) return false;
    return this.lookalikes.has(await Fingerprint.of(this.file.content));
  }

  private async writeNew(path: string): Promise<Placed> {
    const found: { duplicate?: string } = {};
    const content = this.lookalikes.size === 0 ? this.file.content : this.unlessDuplicate(found);
    try {
      await this.writer.write(path, content, { ...this.options, replace: false });
      return { status: 'written', path };
    } catch (error) {
      if (found.duplicate !== undefined) return { status: 'identical', path: found.duplicate };
      if (hasCode(error, 'exists') && ((await this.filesystem.stat(path)) ?? this.mayBeCollected()))
        throw new GatewayError('busy', `another writer reached ${path} first`);
      throw error;
    }
  }

  /** Only the end of the content shows that it is a redelivery. Failing there calls the write off. */
  private async *unlessDuplicate(found: { duplicate?: string }): AsyncGenerator<Uint8Array> {
    const fingerprint = new Fingerprint();
    for await (const chunk of this.file.content) {
      fingerprint.update(chunk);
      yield chunk;
    }
    found.duplicate = this.lookalikes.get(fingerprint.end());
    if (found.duplicate !== undefined)
      throw new GatewayError('exists', `the file is already at ${found.duplicate}`);
  }
}

/** Equal for two copies of one file: the mark of a message that a gateway encrypted, or else a digest. */
class Fingerprint {
  private readonly hash = createHash('sha256');
  private readonly marks = new MarkReader();

  static async of(content: AsyncIterable<Uint8Array>): Promise<string> {
    const fingerprint = new Fingerprint();
    for await (const chunk of content) fingerprint.update(chunk);
    return fingerprint.end();
  }

  update(chunk: Uint8Array): void {
    this.hash.update(chunk);
    this.marks.update(chunk);
  }

  end(): string {
    const { mark } = this.marks;
    return mark === undefined ? this.hash.digest('hex') : `mark:${mark}`;
  }
}
