import { hasCode } from '../../common/gateway-error';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import { requireVersion } from '../../filesystem/support/verified-read';
import type { State } from '../state';
import { decodeClaim, encodeClaim, type Claim, type ClaimSlot } from './claim';

// The three places where a claim can be kept: a receipt in `state`, an object's metadata, and memory.

/** `<origin>.json` holds a claim. */
export const RECEIPT_SUFFIX = '.json';
/** An empty `<origin>.sent` repeats that a kept file was accepted, so that one listing shows all of those. */
export const SENT_SUFFIX = '.sent';
/** An empty `<origin>.unconfirmed` does the same for a file that awaits its delivery. */
export const UNCONFIRMED_SUFFIX = '.unconfirmed';

/** A claim in `state`. In a bucket every swap is atomic. Elsewhere only the first one can be, at best. */
export class ReceiptSlot implements ClaimSlot {
  claim: Claim | undefined;
  private stored: FileInfo | undefined;

  private constructor(
    private readonly state: State,
    private readonly name: string,
    private readonly file: FileInfo,
    private readonly onObject: Claim | undefined,
  ) {}

  /** `onObject` is a claim from before `state` was set. It counts until there is a receipt. */
  static async read(state: State, file: FileInfo, origin: string, onObject?: Claim): Promise<ClaimSlot> {
    const slot = new ReceiptSlot(state, origin + RECEIPT_SUFFIX, file, onObject);
    await slot.reload();
    return slot;
  }

  async reload(): Promise<void> {
    const record = await this.state.read(this.name);
    // A claim that cannot be decoded must not lend its version to the next swap.
    [this.claim, this.stored] = [decodeClaim(record?.text, this.file) ?? this.onObject, record?.stored];
  }

  async swap(next: Claim | undefined): Promise<boolean> {
    const { state, name, stored } = this;
    if (!next && stored) await state.remove(stored);
    const written = next && (await state.swap(name, encodeClaim(next), stored));
    if (written !== false) [this.claim, this.stored] = [next, written];
    return written !== false;
  }

  async forget(): Promise<void> {
    await this.swap(undefined);
  }
}

/** One key an actor, so that gateways which share a bucket do not mistake each other's claims for their own. */
export function claimKey(actorName: string): string {
  return `xbus-claim-${encodeURIComponent(actorName)}`;
}

/** It starts from what an event or listing said, which saves a call. */
export class MetadataSlot implements ClaimSlot {
  constructor(
    private readonly filesystem: Filesystem,
    private file: FileInfo,
    private readonly key: string,
  ) {}

  get claim(): Claim | undefined {
    return decodeClaim(this.file.annotations?.values[this.key], this.file);
  }

  async reload(): Promise<void> {
    const current = await this.filesystem.stat(this.file.path);
    requireVersion(this.file, current);
    this.file = current ?? this.file;
  }

  async swap(next: Claim | undefined): Promise<boolean> {
    try {
      this.file =
        (await this.filesystem.annotate?.(this.file, this.key, next && encodeClaim(next))) ?? this.file;
      return true;
    } catch (error) {
      if (hasCode(error, 'changed')) return false;
      throw error;
    }
  }

  async forget(): Promise<void> {
    // The claim has left with its object.
  }
}

/** It lasts as long as the instance, for a source that has nowhere else to keep one. */
export class MemorySlot implements ClaimSlot {
  constructor(
    private readonly claims: Map<string, Claim>,
    private readonly origin: string,
  ) {}

  get claim(): Claim | undefined {
    return this.claims.get(this.origin);
  }

  async reload(): Promise<void> {
    // Nobody else can change it.
  }

  swap(next: Claim | undefined): Promise<boolean> {
    if (next) this.claims.set(this.origin, next);
    else this.claims.delete(this.origin);
    return Promise.resolve(true);
  }

  async forget(): Promise<void> {
    await this.swap(undefined);
  }
}
