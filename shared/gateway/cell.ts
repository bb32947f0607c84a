import { GatewayError, hasCode } from '../common/gateway-error';

/** Others may change an object's metadata too, which fails a swap and leaves the record as it was. */
const MAX_SWAPS = 4;

export const KEEP = Symbol('keep');
export const REMOVE = Symbol('remove');

/** What a rule makes of a record: another record, no change, none, or a refusal. */
export type Next<T> = T | typeof KEEP | typeof REMOVE | GatewayError;

/** Where one record's text lies: in an object's metadata, in `state`, or in memory. */
export interface Slot {
  /** What is known without a look, as from a listing. */
  known?: { text: string | undefined };
  load(): Promise<string | undefined>;
  /** Stores a text, or none. Resolves to false if the slot has changed since it was last loaded or swapped. */
  swap(text: string | undefined): Promise<boolean>;
}

export interface Format<T> {
  encode(record: T): string;
  decode(text: string | undefined): T | undefined;
}

/**
 * The one way to change a stored record. It alone deals with a lost race and a lost reply.
 *
 *     await cell.update((claim) => nextClaim(claim, event, Date.now()));
 */
export class Cell<T> {
  /** As last read or written. */
  value: T | undefined;
  /** Whether the last update stored something, and did not keep what it found. */
  hasStored = false;
  private isLoaded = false;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly slot: Slot,
    private readonly format: Format<T>,
  ) {
    if (slot.known) this.take(slot.known.text);
  }

  read(): Promise<T | undefined> {
    return this.inOrder(() => this.load().then(() => this.value));
  }

  /** Resolves to the record that stands. `step` is asked again whenever another change has come first. */
  update(step: (now: T | undefined) => Next<T>): Promise<T | undefined> {
    return this.inOrder(async () => {
      if (!this.isLoaded) await this.load();
      for (let swaps = 0; swaps < MAX_SWAPS; swaps++) {
        const next = step(this.value);
        if (next instanceof GatewayError) throw next;
        this.hasStored = next !== KEEP && (await this.store(next === REMOVE ? undefined : next));
        if (next === KEEP || this.hasStored) return this.value;
      }
      throw new GatewayError('unavailable', 'other instances keep changing its record');
    });
  }

  /** A swap that fails may have taken effect. One that was repeated may lose to itself, so each step must bear repeating. */
  private async store(record: T | undefined): Promise<boolean> {
    const text = record && this.format.encode(record);
    try {
      if (!(await this.slot.swap(text))) return await this.load().then(() => false);
    } catch (error) {
      // A silent server is not asked again.
      if (hasCode(error, 'unavailable') && (await this.load().catch(() => null)) === text) return true;
      throw error;
    }
    this.value = record;
    return true;
  }

  private async load(): Promise<string | undefined> {
    const text = await this.slot.load();
    this.take(text);
    return text;
  }

  private take(text: string | undefined): void {
    // A record that cannot be understood is never replaced.
    this.isLoaded = false;
    this.value = this.format.decode(text);
    this.isLoaded = true;
  }

  private inOrder<R>(work: () => Promise<R>): Promise<R> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => undefined);
    return result;
  }
}
