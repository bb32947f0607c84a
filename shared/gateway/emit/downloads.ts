import * as v from 'valibot';
import { Backoff } from '../../common/backoff';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { Location } from '../../config/location';
import {
  PLAIN_FEATURES,
  type CallOptions,
  type FileInfo,
  type Filesystem,
  type ListingProblem,
} from '../../filesystem/filesystem';
import { baseName } from '../../filesystem/support/paths';
import type { State } from '../state';
import { applyAction } from './file-actions';

/** A file of up to this size is held in memory until the state has it, so a fault of the state does not lose it. */
const MAX_HELD_BYTES = 8 * 1024 * 1024;
const STORE_RETRIES = { firstWaitMs: 250, maxWaitMs: 5000, maxRetries: 8 };
const MAX_ADDED = 1000;
const NAME = /(^|\/)\d+-[0-9a-f-]{36}\.(json|data|held)$/;

/** The file as the server listed it. Every later release must still read this format. */
const DescriptionSchema = v.object({
  format: v.literal(1),
  path: v.string(),
  size: v.number(),
  sizeUnknown: v.optional(v.boolean()),
  modifiedMs: v.number(),
  version: v.string(),
});

interface Entry {
  listed?: FileInfo;
  data?: FileInfo;
  /** An empty `<time>-<id>.held` keeps a download from being sent. */
  held?: FileInfo;
}

/**
 * A mailbox's files in `state`, as a source. Each is `<time>-<id>.json`, written before the download starts, and
 * `<time>-<id>.data`. It is shown under the path that it had on the server, with that name as its version.
 */
export class Downloads implements Filesystem {
  readonly features = { ...PLAIN_FEATURES, exactVersions: true };
  private entries = new Map<string, Entry>();
  /** The latest downloads of this instance, which no listing may have shown yet. */
  private added: [string, Entry][] = [];
  private readonly renamed = new WeakMap<FileInfo, string>();

  constructor(
    private readonly state: State,
    private readonly mailbox: Location,
  ) {}

  /** Resolves to the download's version. A state that cannot be written to fails this before `content` is touched. */
  async add(id: string, file: FileInfo, content: AsyncGenerator<Uint8Array>): Promise<string> {
    const name = `${Date.now()}-${id}`;
    const { path, size, sizeUnknown, modifiedMs, version } = file;
    await this.state.write(
      `${name}.json`,
      JSON.stringify({ format: 1, path, size, sizeUnknown, modifiedMs, version }),
      true,
    );
    try {
      await this.store(`${name}.data`, content);
      const data = await this.look(this.state.pathOf(`${name}.data`)).catch(() => undefined);
      this.added = [...this.added.slice(-MAX_ADDED), [name, { listed: file, data }]];
      return name;
    } finally {
      await content.return(undefined);
    }
  }

  has(id: string): boolean {
    return this.find(id)?.[1].data !== undefined;
  }

  /** Whether the download may not be the whole file. */
  isInDoubt(id: string): boolean {
    const entry = this.find(id)?.[1];
    return entry !== undefined && (!entry.data || this.faultOf(entry) !== undefined);
  }

  async hold(id: string): Promise<void> {
    await this.state.write(`${this.find(id)?.[0] ?? id}.held`, '', true);
  }

  /** The descriptions of downloads that are under way, failed, or have been sent. */
  async withoutContent(signal?: AbortSignal): Promise<{ id: string; name: string; file: FileInfo }[]> {
    await this.refresh(signal);
    return [...this.entries].flatMap(([name, { listed, data }]) =>
      listed && !data ? { id: name.slice(-36), name, file: listed } : [],
    );
  }

  /** Asks the state, and not the last listing. */
  async isStored(name: string, part: 'json' | 'data'): Promise<boolean> {
    return (await this.look(this.state.pathOf(`${name}.${part}`))) !== undefined;
  }

  /** Looks again, since the download may have ended since the listing. */
  async forgetIfEmpty(name: string): Promise<void> {
    if (!(await this.isStored(name, 'data'))) await this.state.remove(`${name}.json`);
  }

  /** Gives them all: each matched the pattern when it was downloaded, and has nowhere else to go. */
  async *list(_directory: string, { signal }: CallOptions = {}): AsyncGenerator<FileInfo | ListingProblem> {
    await this.refresh(signal);
    for (const [version, { listed, data }] of this.entries) {
      if (!data) continue;
      if (listed) {
        const { size, sizeUnknown } = data;
        yield { path: listed.path, modifiedMs: listed.modifiedMs, size, sizeUnknown, version };
      } else if (await this.look(data.path)) {
        yield {
          path: data.path,
          error: new GatewayError('config', `${version}.json is missing or unreadable`),
        };
      }
    }
  }

  /** Fails for a download that may not be the whole file. */
  requireWhole({ version }: FileInfo): void {
    const fault = this.faultOf(this.entries.get(version) ?? {});
    if (fault) throw fault;
  }

  /** The file in `state` that holds a download, also once it has been renamed. */
  stored(file: FileInfo): Promise<FileInfo | undefined> {
    return this.look(this.renamed.get(file) ?? this.state.pathOf(`${file.version}.data`));
  }

  /** Downloads never change, and several may have one path. */
  stat(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async *read(file: FileInfo, options?: CallOptions): AsyncGenerator<Uint8Array> {
    const data = this.dataOf(file);
    this.requireWhole(file);
    try {
      yield* (await this.state.filesystem.get()).read(data, options);
    } catch (error) {
      throw hasCode(error, 'not-found') ? error : this.state.errorFrom(error);
    }
  }

  write(): Promise<never> {
    return Promise.reject(new GatewayError('unsupported', 'only a download adds to a mailbox'));
  }

  finishWrite(): Promise<never> {
    return this.write();
  }

  async rename(file: FileInfo, to: string): Promise<void> {
    const [data, action] = [
      this.dataOf(file),
      { kind: 'rename', to: this.state.pathOf(`files/${to}`) } as const,
    ];
    await this.state.use((filesystem) =>
      applyAction(filesystem, data, action, { onRenamed: (path) => this.renamed.set(file, path) }),
    );
    await this.state.remove(`${file.version}.json`);
  }

  async remove(file: FileInfo): Promise<void> {
    await this.state.remove(this.dataOf(file));
    await this.state.remove(`${file.version}.json`);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  private look(path: string): Promise<FileInfo | undefined> {
    return this.state.use((filesystem) => filesystem.stat(path));
  }

  private async store(name: string, content: AsyncGenerator<Uint8Array>): Promise<void> {
    const held: Uint8Array[] = [];
    let isAllHeld = false;
    for (let bytes = 0; bytes <= MAX_HELD_BYTES && !isAllHeld;) {
      const next = await content.next();
      if (next.done) isAllHeld = true;
      else bytes += (held[held.length] = next.value).length;
    }
    const download: { failure?: unknown } = {};
    async function* all(): AsyncGenerator<Uint8Array> {
      yield* held;
      try {
        yield* content;
      } catch (error) {
        throw (download.failure = error);
      }
    }
    const backoff = new Backoff(isAllHeld ? STORE_RETRIES : { firstWaitMs: 0, maxRetries: 0 });
    for (;;) {
      try {
        await this.state.use((filesystem) =>
          filesystem.write(this.state.pathOf(name), all(), { replace: true }),
        );
        return;
      } catch (error) {
        await backoff.after(download.failure ?? error);
      }
    }
  }

  /** Descriptions never change, so each is read once. */
  private async refresh(signal?: AbortSignal): Promise<void> {
    const entries = new Map<string, Entry>();
    for await (const stored of this.state.list((path) => NAME.test(path), signal)) {
      const [name = '', ending] = baseName(stored.path).split('.');
      const entry = entries.get(name) ?? { listed: this.entries.get(name)?.listed };
      entries.set(name, ending === 'json' ? entry : { ...entry, [ending ?? '']: stored });
    }
    for (const [name, entry] of entries) {
      if (entry.listed) continue;
      const record = await this.state.read(`${name}.json`).catch((error: unknown) => {
        if (!hasCode(error, 'busy')) throw error;
      });
      const description = v.safeParse(v.pipe(v.string(), v.parseJson(), DescriptionSchema), record?.text);
      if (description.success) entry.listed = description.output;
    }
    this.entries = entries;
  }

  private find(id: string): [string, Entry] | undefined {
    const hasId = ([name]: [string, Entry]): boolean => name.endsWith(id);
    return this.added.findLast(hasId) ?? [...this.entries].find(hasId);
  }

  private faultOf({ listed, data, held }: Entry): GatewayError | undefined {
    if (!listed || !data) return undefined;
    if (held) {
      const message = `the server showed a longer ${listed.path} right after this download, so it may be half-written. In the state, remove ${held.path} to send it, and ${data.path} too to drop it`;
      return new GatewayError('config', message);
    }
    const isTrusted =
      this.mailbox.options['trust-size'] !== false && !listed.sizeUnknown && !data.sizeUnknown;
    if (!isTrusted || listed.size === data.size) return undefined;
    const setting = `${this.mailbox.address.setting}.trust-size`;
    const message = `${listed.path} was listed with ${listed.size} bytes, but ${data.size} arrived, which the state keeps as ${data.path}. If this server's sizes are wrong, set ${setting}: false`;
    return new GatewayError('config', message, { setting });
  }

  private dataOf({ path, version }: FileInfo): FileInfo {
    const data = this.entries.get(version)?.data;
    if (!data) throw new GatewayError('not-found', `the download of ${path} is no longer there`);
    return data;
  }
}
