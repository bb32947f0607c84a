import { text } from 'node:stream/consumers';
import * as v from 'valibot';
import { GatewayError, hasCode } from '../common/gateway-error';
import type { Location } from '../config/location';
import type { FileInfo, Filesystem } from '../filesystem/filesystem';
import { LazyFilesystem } from './lazy-filesystem';
import { contentOf, pathBelow } from './whole-files';

const MAX_RECORD_BYTES = 65_536;
const MAX_READS = 3;

/** One folder of an actor's `state`. A fault of the state is never a verdict on a file, so all are temporary. */
export class State {
  private constructor(
    readonly filesystem: LazyFilesystem,
    private readonly folder: string,
  ) {}

  static at(location: Location): State {
    return new State(new LazyFilesystem(location), location.path);
  }

  /** It shares this one's connections. */
  below(name: string): State {
    return new State(this.filesystem, this.pathOf(encodeURIComponent(name)));
  }

  pathOf(name: string): string {
    return pathBelow(this.folder, name);
  }

  /** Streams all of the folder's files whose names `accept` wants, or fails. */
  async *list(accept: (path: string) => boolean, signal?: AbortSignal): AsyncGenerator<FileInfo> {
    try {
      for await (const entry of (await this.filesystem.get()).list(this.folder, { accept, signal })) {
        if ('error' in entry) throw entry.error;
        yield entry;
      }
    } catch (error) {
      if (!hasCode(error, 'not-found')) throw this.errorFrom(error);
    }
  }

  /** Resolves to undefined if there is no such record, and fails with `busy` if it keeps changing. */
  read(name: string): Promise<{ stored: FileInfo; text: string } | undefined> {
    return this.use(async (filesystem) => {
      for (let attempt = 1; attempt <= MAX_READS; attempt++) {
        const stored = await filesystem.stat(this.pathOf(name));
        if (!stored) return undefined;
        try {
          return { stored, text: stored.size > MAX_RECORD_BYTES ? '' : await text(filesystem.read(stored)) };
        } catch (error) {
          if (!hasCode(error, 'not-found', 'changed')) throw error;
        }
      }
      throw new GatewayError('busy', `another instance is at work on ${name}`);
    });
  }

  /** A record that cannot be understood is never taken for a missing one. `onFound` is given its version. */
  async readRecord<Value>(
    name: string,
    schema: v.GenericSchema<unknown, Value>,
    onFound?: (stored: FileInfo) => void,
  ): Promise<Value | undefined> {
    const record = await this.read(name);
    if (!record) return undefined;
    onFound?.(record.stored);
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), schema), record.text);
    if (parsed.success) return parsed.output;
    throw this.errorFrom(
      new GatewayError('config', `${record.stored.path} is damaged, or from a newer release`),
    );
  }

  /**
   * Replaces the version `stored`, or creates the record, and resolves to the new version. Resolves to false if
   * another change came first. Creating is atomic, and replacing is where there are conditional writes.
   */
  swap(name: string, content: string, stored: FileInfo | undefined): Promise<FileInfo | undefined | false> {
    return this.use(async (filesystem) => {
      const path = this.pathOf(name);
      const { conditionalWrites } = filesystem.features;
      if (stored && !conditionalWrites && (await filesystem.stat(path))?.version !== stored.version)
        return false;
      const replace = stored ? (conditionalWrites ? stored : true) : false;
      try {
        const written = await filesystem.write(path, contentOf(content), {
          replace,
          contentType: 'application/json',
        });
        return written ?? (await filesystem.stat(path));
      } catch (error) {
        if (hasCode(error, 'changed', 'exists') || (stored && hasCode(error, 'not-found'))) return false;
        throw error;
      }
    });
  }

  /** Resolves to false if `replace` forbids it. */
  write(name: string, content: string, replace: boolean): Promise<boolean> {
    return this.use(async (filesystem) => {
      try {
        await filesystem.write(this.pathOf(name), contentOf(content), { replace });
        return true;
      } catch (error) {
        if (hasCode(error, 'exists', 'changed')) return false;
        throw error;
      }
    });
  }

  /** Given a version, removes only that one. A record that is gone already is no fault. */
  remove(record: string | FileInfo): Promise<void> {
    return this.use(async (filesystem) => {
      const stored = typeof record === 'string' ? await filesystem.stat(this.pathOf(record)) : record;
      try {
        if (stored) await filesystem.remove(stored);
      } catch (error) {
        if (!hasCode(error, 'not-found', 'changed')) throw error;
      }
    });
  }

  async use<T>(work: (filesystem: Filesystem) => Promise<T>): Promise<T> {
    try {
      return await work(await this.filesystem.get());
    } catch (error) {
      throw this.errorFrom(error);
    }
  }

  errorFrom(cause: unknown): GatewayError {
    const { code, message, temporary } = GatewayError.from(cause);
    const { setting } = this.filesystem.location.address;
    const ours = code === 'changed' ? 'busy' : temporary ? code : 'config';
    return new GatewayError(ours, `cannot keep records in ${setting}: ${message}`, { cause, setting });
  }
}
