import { GatewayError } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import type { State } from '../state';
import type { Claim, ClaimSlot } from './claim';
import {
  claimKey,
  MemorySlot,
  MetadataSlot,
  ReceiptSlot,
  SENT_SUFFIX,
  UNCONFIRMED_SUFFIX,
} from './claim-slots';
import { swapUntilStored } from './held-claim';

/** An instance that only takes upload events never lists its source, so nothing else bounds its setbacks. */
const MAX_SETBACKS = 20_000;

/** The last attempt at a file that left it in the source, unsent or unconfirmed. */
export interface Setback {
  atMs: number;
  /** What reading the content showed, and would show again at each poll. */
  content?: GatewayError | 'empty';
}

/** An emitter's record of what it is sending and has sent: in the bucket, in its `state`, or in memory. */
export class ClaimBook {
  /** By origin: the claims that no storage holds, and the files that this instance could not send. */
  readonly unstored = new Map<string, Claim>();
  readonly setbacks = new Map<string, Setback>();
  readonly underWay = new Set<string>();

  /** `state` is the folder for this book's receipts. */
  constructor(
    readonly config: EmitterConfig,
    readonly state: State | undefined,
    /** How long a dead sender's receipt outlasts its file. */
    readonly keepDeadMs = 0,
  ) {}

  /** Runs `work` with the file's slot. Within an instance only one caller has it, whatever the storage. */
  async withSlot<T>(
    source: Filesystem,
    file: FileInfo,
    origin: string,
    work: (slot: ClaimSlot) => Promise<T>,
  ): Promise<T> {
    if (this.underWay.has(origin)) throw new GatewayError('busy', `${file.path} is already being sent`);
    this.underWay.add(origin);
    try {
      return await work(await this.slotFor(source, file, origin));
    } finally {
      this.underWay.delete(origin);
    }
  }

  /** Only reads, and does not keep a sender from the file. */
  async peek(source: Filesystem, file: FileInfo, origin: string): Promise<Claim | undefined> {
    const slot = await this.slotFor(source, file, origin);
    return this.accepted(slot, origin) ?? slot.claim;
  }

  /** The claim which shows that the bus has the file, if there is one. */
  accepted(slot: ClaimSlot, origin: string): Claim | undefined {
    return [this.unstored.get(origin), slot.claim].find((claim) => claim && claim.status !== 'sending');
  }

  /** Overrides any claim that has not got as far. If the storage fails, this instance at least remembers. */
  async record(slot: ClaimSlot, origin: string, next: () => Claim): Promise<void> {
    await swapUntilStored(slot, () => {
      const claim = next();
      if (slot.claim?.status === claim.status || slot.claim?.status === 'accepted') return false;
      this.unstored.set(origin, claim);
      return claim;
    });
    if (!(slot instanceof MemorySlot)) this.unstored.delete(origin);
  }

  /** Resolves to false if a rival has changed the claim first. */
  async amend(slot: ClaimSlot, origin: string, claim: Claim): Promise<boolean> {
    const isStored = slot.claim?.status !== 'accepted' && (await slot.swap(claim));
    if (isStored && !(slot instanceof MemorySlot)) this.unstored.delete(origin);
    return isStored;
  }

  /** Adds a file to those that a listing of the state shows as unconfirmed, or takes it off. */
  async indexAsUnconfirmed(slot: ClaimSlot, origin: string, isUnconfirmed: boolean): Promise<void> {
    if (!(slot instanceof ReceiptSlot)) return;
    if (isUnconfirmed) await this.state?.write(origin + UNCONFIRMED_SUFFIX, '', false);
    else await this.state?.remove(origin + UNCONFIRMED_SUFFIX);
  }

  /** Adds a kept file to those that a listing of the state shows as sent. */
  async indexAsSent(slot: ClaimSlot, origin: string): Promise<void> {
    if (this.config.postAction.kind === 'keep' && slot instanceof ReceiptSlot) {
      await this.state?.write(origin + SENT_SUFFIX, '', true);
    }
  }

  /** For a file that has left the source. A receipt that cannot be removed goes after a later listing. */
  async forget(slot: ClaimSlot, origin: string): Promise<void> {
    this.unstored.delete(origin);
    await slot.forget().catch(() => undefined);
  }

  noteSetback(origin: string, content?: Setback['content']): void {
    this.setbacks.delete(origin);
    this.setbacks.set(origin, { atMs: Date.now(), content });
    const [oldest = origin] = this.setbacks.keys();
    if (this.setbacks.size > MAX_SETBACKS) this.setbacks.delete(oldest);
  }

  private async slotFor(source: Filesystem, file: FileInfo, origin: string): Promise<ClaimSlot> {
    const { state, config } = this;
    if (!source.features.metadata)
      return state ? ReceiptSlot.read(state, file, origin) : new MemorySlot(this.unstored, origin);
    const onObject = new MetadataSlot(source, file, claimKey(config.name));
    if (!state) return onObject;
    // An event shows the object as it was when it was uploaded.
    await onObject.reload();
    return ReceiptSlot.read(state, file, origin, onObject.claim);
  }
}
