import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import { baseName } from '../../filesystem/support/paths';
import { requireVersion } from '../../filesystem/support/verified-read';
import { Cell, type Slot } from '../cell';
import type { LazyFilesystem } from '../lazy-filesystem';
import type { State } from '../state';
import { applyEvent, decodeClaim, encodeClaim, type Claim, type Fate } from './claim';
import { Lease } from './lease';
import type { Named, SourcePlace } from './source-place';

/** `<origin>.json` holds a claim. */
export const RECEIPT_SUFFIX = '.json';
/** An empty `<origin>.sent` repeats that a kept file was accepted, so that one listing shows all of those. */
export const SENT_SUFFIX = '.sent';
/** An empty `<origin>.unconfirmed` does the same for a file that awaits its delivery. */
export const UNCONFIRMED_SUFFIX = '.unconfirmed';

const RECORD_NAME = /(^|\/)[0-9a-f]{32}\.(json|sent|unconfirmed)$/;
/** More than these are not read to find out whether all are void. */
const MAX_VOID_RECEIPTS = 100;

export const originIn = (recordPath: string): string => baseName(recordPath).slice(0, 32);

/** An instance that only takes upload events never lists its source, so nothing else bounds its setbacks. */
const MAX_SETBACKS = 20_000;
const MAX_SEEN_OFF = 20_000;

/** The last attempt at a file that left it in the source, unsent or unconfirmed. */
export interface Setback {
  atMs: number;
  /** What reading the content showed, and would show again at each poll. */
  content?: GatewayError | 'empty';
}

/** Where an emitter's claims are kept: in its `state`, on the bucket's objects, or in memory. */
export class ClaimBook {
  /** By origin: the claims that no storage holds, and the files that this instance could not send. */
  readonly unstored = new Map<string, Claim>();
  readonly setbacks = new Map<string, Setback>();
  readonly underWay = new Set<string>();
  /** The files that this instance has lately seen off, which an overlapping poll may still have in its listing. */
  readonly seenOff = new Set<string>();

  /** `state` is the folder for this book's receipts. */
  constructor(
    readonly config: EmitterConfig,
    private readonly source: LazyFilesystem,
    readonly state: State | undefined,
    readonly place: SourcePlace,
  ) {}

  originOf(file: Named): string {
    return this.place.originOf(file);
  }

  /** The receipts, and the empty files that repeat them. */
  records(signal?: AbortSignal): AsyncIterable<FileInfo> | FileInfo[] {
    return this.state?.list((path) => RECORD_NAME.test(path), signal) ?? [];
  }

  /** Whether the bus may have a file that is on record, and that may still be in the source. */
  async hasFilesOnRecord(): Promise<boolean> {
    const receipts: string[] = [];
    for await (const { path } of this.records())
      if (path.endsWith(RECEIPT_SUFFIX) && receipts.push(originIn(path)) > MAX_VOID_RECEIPTS) return true;
    for (const origin of receipts) {
      const { value: claim } = await this.cellOf(origin);
      if (claim && !claim.isVoid) return true;
    }
    return this.unstored.size > 0;
  }

  /** Runs `work` with a lease that it may take. Within an instance only one caller has it, whatever the storage. */
  async withLease<T>(file: FileInfo, origin: string, work: (lease: Lease) => Promise<T>): Promise<T> {
    if (this.underWay.has(origin)) throw new GatewayError('busy', `${file.path} is already being sent`);
    this.underWay.add(origin);
    let lease: Lease | undefined;
    try {
      const mayRemove = this.state?.filesystem.location.features.conditionalRemoves ?? true;
      lease = new Lease(await this.cellOf(origin, file), this.config.leaseMs, mayRemove);
      return await work(lease);
    } finally {
      lease?.stop();
      this.underWay.delete(origin);
    }
  }

  /** With the claim read. Without `file`, it is that of a file which has left. */
  async cellOf(origin: string, file?: FileInfo): Promise<Cell<Claim>> {
    const { state, config } = this;
    const cellOn = (slot: Slot, otherwise?: Claim): Cell<Claim> =>
      new Cell(slot, { encode: encodeClaim, decode: (text) => decodeClaim(text, file) ?? otherwise });
    const onObject =
      file && config.source.features.metadata
        ? cellOn(metadataSlot(await this.source.get(), file, claimKey(config.stateName)))
        : undefined;
    if (onObject && !state) return onObject;
    // A claim from before `state` was set counts until there is a receipt.
    const cell = cellOn(
      state?.slot(origin + RECEIPT_SUFFIX) ?? memorySlot(this.unstored, origin),
      await onObject?.read(),
    );
    await cell.read();
    return cell;
  }

  /** Only reads, and does not keep a sender from the file. */
  async peek(file: FileInfo, origin: string): Promise<Claim | undefined> {
    const cell = await this.cellOf(origin, file);
    return this.accepted(cell, origin) ?? cell.value;
  }

  /** The claim which shows that the bus has the file, if there is one. */
  accepted(cell: Cell<Claim>, origin: string): Claim | undefined {
    return [this.unstored.get(origin), cell.value].find((claim) => claim && claim.status !== 'sending');
  }

  /** Records that the bus has the file. If the storage fails, this instance at least remembers. */
  async accept(lease: Lease, origin: string, fate: Fate, holds = lease.hasCommandPending): Promise<void> {
    const isHearsay = !lease.wasTaken && !this.unstored.has(origin);
    await lease.record({ type: 'accept', fate, holds, isHearsay }).catch((error: unknown) => {
      if (!hasCode(error, 'not-found', 'changed')) this.unstored.set(origin, { ...fate, expiresMs: 0 });
      throw error;
    });
    if (this.state ?? this.config.source.features.metadata) this.unstored.delete(origin);
  }

  /** For a file that has left the source. A receipt that cannot be removed goes after a later listing. */
  async forget({ cell, holder }: Lease, origin: string): Promise<void> {
    this.unstored.delete(origin);
    if (this.seenOff.add(origin).size > MAX_SEEN_OFF) this.seenOff.clear();
    if (this.state) await applyEvent(cell, { type: 'forget', holder }).catch(() => undefined);
  }

  /** Adds a file to those that a listing of the state shows as unconfirmed, or takes it off. */
  async indexAsUnconfirmed(origin: string, isUnconfirmed: boolean): Promise<void> {
    const name = origin + UNCONFIRMED_SUFFIX;
    // Without the index the next poll only takes longer, and writes it.
    await (isUnconfirmed ? this.state?.write(name) : this.state?.remove(name))?.catch(() => undefined);
  }

  /** Adds a kept file to those that a listing of the state shows as sent. */
  async indexAsSent(origin: string): Promise<void> {
    if (this.config.postAction.kind === 'keep') await this.state?.write(origin + SENT_SUFFIX);
  }

  noteSetback(origin: string, content?: Setback['content']): void {
    this.setbacks.delete(origin);
    this.setbacks.set(origin, { atMs: Date.now(), content });
    const [oldest = origin] = this.setbacks.keys();
    if (this.setbacks.size > MAX_SETBACKS) this.setbacks.delete(oldest);
  }
}

/** One key an actor, so that gateways which share a bucket do not mistake each other's claims for their own. */
export function claimKey(stateName: string): string {
  return `xbus-claim-${encodeURIComponent(stateName)}`;
}

/** It starts from what an event or listing said, which saves a call. It fails if the object is gone or replaced. */
function metadataSlot(filesystem: Filesystem, file: FileInfo, key: string): Slot {
  return {
    known: { text: file.annotations?.values[key] },
    async load() {
      const current = await filesystem.stat(file.path);
      requireVersion(file, current);
      return (file = current ?? file).annotations?.values[key];
    },
    async swap(text) {
      try {
        file = (await filesystem.annotate?.(file, key, text)) ?? file;
        return true;
      } catch (error) {
        if (hasCode(error, 'changed')) return false;
        throw error;
      }
    },
  };
}

/** It lasts as long as the instance, for a source that has nowhere else to keep a claim. */
function memorySlot(claims: Map<string, Claim>, origin: string): Slot {
  let loaded: Claim | undefined;
  return {
    load: () => Promise.resolve((loaded = claims.get(origin)) && encodeClaim(loaded)),
    swap(text) {
      if (claims.get(origin) !== loaded) return Promise.resolve(false);
      if ((loaded = decodeClaim(text))) claims.set(origin, loaded);
      else claims.delete(origin);
      return Promise.resolve(true);
    },
  };
}
