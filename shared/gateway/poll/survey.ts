import { throwIfAborted } from '../../common/deadline';
import { unless } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import { applyEvent, decodeClaim, isLive, type Claim, type ClaimEvent } from '../emit/claim';
import { claimKey, originIn, RECEIPT_SUFFIX, SENT_SUFFIX, type ClaimBook } from '../emit/claim-book';
import { originOf } from '../emit/file-event';
import { OriginSet } from '../emit/origin-set';
import type { Leftover } from '../emit/sender';
import { SEARCH_QUESTIONS } from './unconfirmed-files';

export interface Pruner {
  /** Asked before a receipt goes. */
  hasEnded?: (leftover: Leftover) => Promise<boolean>;
  signal?: AbortSignal;
  /** Called for each entry that a listing meets, and each record that is dealt with. */
  onProgress?: () => void;
}

/**
 * What was on record about a source's files when a pass began, from one listing of the state. It is taken before
 * the source is listed, so a record whose file that listing lacks is one whose file has left.
 */
export class Survey {
  private readonly receipts = new OriginSet();
  private readonly sent = new OriginSet();
  private readonly unconfirmed = new OriginSet();
  /** The origins on record whose files `see` was shown. */
  private readonly seen = new OriginSet();
  /** The origins that `catchUp` took in. One listing is no proof that a file has left, so these go only if overtaken. */
  private readonly late = new Set<string>();
  private readonly inMemory: Set<string>;
  private readonly failedAtMs: Map<string, number>;
  /** How many records no listed file has accounted for yet. */
  private unmatched: number;

  constructor(private readonly claims: ClaimBook) {
    this.failedAtMs = new Map(Array.from(claims.setbacks, ([origin, { atMs }]) => [origin, atMs]));
    this.inMemory = new Set([...claims.unstored.keys(), ...claims.setbacks.keys()]);
    this.unmatched = this.inMemory.size;
  }

  async readState({ signal, onProgress }: Pruner): Promise<void> {
    for await (const { path } of this.claims.records(signal)) {
      onProgress?.();
      this.setFor(path).add(originIn(path));
      this.unmatched++;
    }
  }

  /**
   * Takes in the claims that were made since the pass began, other than on the files `listed`. One of them may be on
   * a version that a listed file has replaced, and so they count as leftovers.
   */
  async catchUp(listed: FileInfo[], { signal, onProgress }: Pruner): Promise<void> {
    const { unstored } = this.claims;
    let origins: Set<string> | undefined;
    const takeIn = (known: OriginSet | Set<string>, origin: string): void => {
      if (known.has(origin)) return;
      origins ??= new Set(listed.map((file) => this.claims.originOf(file)));
      if (!origins.has(origin)) this.late.add(origin);
    };
    for (const origin of unstored.keys()) takeIn(this.inMemory, origin);
    for await (const { path } of this.claims.records(signal)) {
      onProgress?.();
      if (path.endsWith(RECEIPT_SUFFIX)) takeIn(this.receipts, originIn(path));
    }
  }

  /** Whether some record belongs to no file that `see` was shown. */
  get hasLeftovers(): boolean {
    return this.unmatched > 0 || this.late.size > 0;
  }

  /** Call it for each listed file. A `turn` of 0 is first. Undefined stands for a kept file that was sent. */
  see(file: FileInfo): { turn: number; isUnconfirmed: boolean } | undefined {
    const { postAction } = this.claims.config;
    const origin = this.claims.originOf(file);
    const records = [this.receipts, this.sent, this.unconfirmed, this.inMemory].map((set) => set.has(origin));
    const [hasReceipt = false, isSent, isIndexed = false] = records;
    this.unmatched -= records.filter(Boolean).length;
    if (records.includes(true)) this.seen.add(origin);
    const claim = this.claimOn(file);
    if (postAction.kind === 'keep' && (isSent || claim?.status === 'accepted')) return undefined;
    return {
      // A file that has been tried before goes last, and of those the one that failed most lately.
      turn: this.failedAtMs.get(origin) ?? Number(hasReceipt || claim !== undefined),
      isUnconfirmed: (isIndexed && hasReceipt) || claim?.status === 'unconfirmed',
    };
  }

  /** Drops the records of files that have left. `present` holds the origin and `pathKey` of each file in a second listing. */
  async prune(present: OriginSet, isWhole: boolean, { hasEnded, signal, onProgress }: Pruner): Promise<void> {
    const { state, unstored, setbacks, underWay, config } = this.claims;
    const hasLeft = (origin: string): boolean => !present.has(origin) && !this.seen.has(origin);
    const isReplaced = ({ path }: Claim): boolean => path !== undefined && present.has(pathKey(path));
    // Its sender would otherwise close its envelope after that of the newer version.
    const isOvertaken = (claim?: Claim): boolean => claim?.status === 'sending' && isReplaced(claim);
    for (const origin of this.inMemory) {
      const mayGo = isOvertaken(unstored.get(origin)) || (isWhole && !underWay.has(origin));
      if (mayGo && hasLeft(origin)) for (const memory of [unstored, setbacks]) memory.delete(origin);
    }
    for (const origin of this.late)
      if (isOvertaken(unstored.get(origin)) && hasLeft(origin)) unstored.delete(origin);
    // A volume that is not mounted looks empty too, and all the files that stay there would be sent again.
    const filesStay = config.postAction.kind === 'keep' || config.confirm === 'delivered';
    const mayBeUnmounted = present.size === 0 && filesStay && !config.source.features.exactVersions;
    if (!state) return;
    const leftovers: FileInfo[] = [];
    for await (const record of this.claims.records(signal)) {
      onProgress?.();
      const origin = originIn(record.path);
      const isKnown = this.late.has(origin) || this.setFor(record.path).has(origin);
      const mayBeOpen = !mayBeUnmounted || (record.path.endsWith(RECEIPT_SUFFIX) && !this.sent.has(origin));
      if (hasLeft(origin) && isKnown && mayBeOpen) leftovers.push(record);
    }
    // The questions may not last for all of them, so each pass begins elsewhere.
    const first = leftovers.length > SEARCH_QUESTIONS ? Math.floor(Math.random() * leftovers.length) : 0;
    let questions = SEARCH_QUESTIONS;
    const drop = async (record: FileInfo): Promise<unknown> => {
      const origin = originIn(record.path);
      const cell = record.path.endsWith(RECEIPT_SUFFIX) ? await this.claims.cellOf(origin) : undefined;
      const apply = (event: ClaimEvent): unknown => cell && applyEvent(cell, event);
      const claim = cell?.value;
      if (isOvertaken(claim)) return apply({ type: 'overtake' });
      // A sender may still be at work on a file that the server removed as it was opened.
      if (this.late.has(origin) || underWay.has(origin) || isLive(claim)) return;
      // A mailbox asks the server about the file itself.
      const mayGo = (isWhole && !mayBeUnmounted) || (config.mailbox && claim?.status === 'sending');
      // A delivery is followed even if its receipt must stay.
      const isUnconfirmed = claim?.status === 'unconfirmed';
      if (!mayGo && !isUnconfirmed) return;
      if (!cell || !claim) return state.remove(record);
      const leftover = { origin, claim, cell, isReplaced: isReplaced(claim) };
      if (isUnconfirmed && questions === 0) return;
      if (isUnconfirmed) questions--;
      if ((await hasEnded?.(leftover)) === false) return;
      if (isUnconfirmed && (mayGo || cell.value?.status !== 'unconfirmed')) questions += SEARCH_QUESTIONS;
      return mayGo && apply({ type: 'forget', judged: isUnconfirmed ? cell.value : claim });
    };
    for (const record of [...leftovers.slice(first), ...leftovers.slice(0, first)]) {
      throwIfAborted(signal);
      onProgress?.();
      await drop(record).catch(unless('busy'));
    }
  }

  private setFor(recordPath: string): OriginSet {
    if (recordPath.endsWith(RECEIPT_SUFFIX)) return this.receipts;
    return recordPath.endsWith(SENT_SUFFIX) ? this.sent : this.unconfirmed;
  }

  private claimOn(file: FileInfo): Claim | undefined {
    try {
      return decodeClaim(file.annotations?.values[claimKey(this.claims.config.stateName)], file);
    } catch {
      return undefined;
    }
  }
}

/** Stands for a path, whatever its version, in an `OriginSet`. */
export const pathKey = (path: string): string => originOf({ identity: '' }, { path, version: '' });
