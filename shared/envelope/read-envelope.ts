import { setImmediate as nextTurn } from 'node:timers/promises';
import { GatewayError } from '../common/gateway-error';
import type { Envelope } from '../generated/xbus/xbus_pb';
import { EnvelopeChecker, type CheckedEvent } from './envelope-checker';
import { joinItems, type Part } from './join-items';
import { MAX_ENVELOPE_READS } from './limits';

const MAX_HELD_BYTES = 8 * 1024 * 1024;
/** Roughly what an item costs in memory besides its bytes. */
const HELD_ITEM_OVERHEAD_BYTES = 128;
/** A fragment may have thousands of parts that need no I/O, and leases must be renewed meanwhile. */
const PARTS_PER_TURN = 256;

/** Gives an envelope's fragments from the first one, each time that it is called. */
export type FragmentSource = () => AsyncIterable<Envelope> | Iterable<Envelope>;

export interface IncomingEvent {
  id: string;
  type: string;
  /** Its place among the envelope's events, by first appearance and from 1. */
  position: number;
  /**
   * The first item as it was sent, and then the bytes of the others, in which small ones are joined. Ends normally
   * only if the count and checksum match. Good until the next event is asked for.
   */
  items: AsyncGenerator<Uint8Array, void>;
}

/**
 * Streams an envelope's events one at a time, however they interleave, so that a reader needs only one
 * connection to its target. Items that come ahead of their turn are held, up to `maxHeldBytes`. Events that
 * would need more are read in a further pass over the source, up to a limit.
 */
export async function* readEnvelope(
  source: FragmentSource,
  maxHeldBytes = MAX_HELD_BYTES,
): AsyncGenerator<IncomingEvent, void> {
  const handled = new Set<string>();
  for (let reads = 1; ; reads++) {
    const pass = new Pass(source, handled, maxHeldBytes);
    yield* pass.events();
    if (pass.postponed.size === 0) return;
    if (reads < MAX_ENVELOPE_READS) continue;
    const finding = `${pass.postponed.size} of the envelope's interleaved events are left after ${reads} reads, which is the limit`;
    throw new GatewayError('too-large', `${finding}. Have the sender write one event after another`);
  }
}

interface Queue {
  event: CheckedEvent;
  items: Uint8Array[];
  heldBytes: number;
}

class Pass {
  readonly postponed = new Set<string>();
  private readonly checker = new EnvelopeChecker();
  private readonly parts: AsyncGenerator<Part, void>;
  /** In order of first appearance. The first one is being read. */
  private readonly queues = new Map<string, Queue>();
  private readonly positions = new Map<string, number>();
  private heldBytes = 0;
  private failure: GatewayError | undefined;

  constructor(
    source: FragmentSource,
    private readonly handled: Set<string>,
    private readonly maxHeldBytes: number,
  ) {
    this.parts = this.readParts(source);
  }

  async *events(): AsyncGenerator<IncomingEvent, void> {
    try {
      for (let queue = await this.nextQueue(); queue; queue = await this.nextQueue()) {
        const { id, type } = queue.event;
        this.heldBytes -= queue.heldBytes;
        yield { id, type, position: this.positions.get(id) ?? 1, items: this.itemsOf(queue) };
        this.queues.delete(id);
        this.handled.add(id);
      }
    } finally {
      await this.parts.return();
    }
  }

  private async nextQueue(): Promise<Queue | undefined> {
    if (this.failure) throw this.failure;
    while (this.queues.size === 0 && !this.nothingLeft()) {
      if (!(await this.readPart())) break;
    }
    const [first] = this.queues.values();
    return first;
  }

  /** Spares reading the rest of events that were given up or postponed. */
  private nothingLeft(): boolean {
    const { listed } = this.checker;
    if (!listed || this.handled.size + this.postponed.size < listed.length) return false;
    return listed.every((id) => this.handled.has(id) || this.postponed.has(id));
  }

  private async *itemsOf(queue: Queue): AsyncGenerator<Uint8Array, void> {
    for (;;) {
      const { id, state } = queue.event;
      if (state instanceof GatewayError) throw state;
      if (queue.items.length > 0) yield* queue.items.splice(0);
      else if (state === 'verified') return;
      else if (!(await this.readPart())) {
        throw new GatewayError('corrupt', `the envelope ended in the middle of event ${id}`);
      }
    }
  }

  /** Resolves to false at the end of the envelope. */
  private async readPart(): Promise<boolean> {
    try {
      const { done, value: part } = await this.parts.next();
      if (!done) this.enqueue(this.checker.check(part), part.items);
      return !done;
    } catch (error) {
      throw (this.failure = GatewayError.from(error));
    }
  }

  private enqueue(event: CheckedEvent, items: Uint8Array[]): void {
    if (!this.positions.has(event.id)) this.positions.set(event.id, this.positions.size + 1);
    if (this.handled.has(event.id) || this.postponed.has(event.id)) return;
    const queue = this.queues.get(event.id) ?? { event, items: [], heldBytes: 0 };
    this.queues.set(event.id, queue);
    const [first] = this.queues.values();
    if (queue === first) {
      queue.items = queue.items.concat(items);
      return;
    }
    for (const item of items) {
      // A view would keep its whole fragment in memory.
      queue.items.push(new Uint8Array(item));
      queue.heldBytes += item.length + HELD_ITEM_OVERHEAD_BYTES;
      this.heldBytes += item.length + HELD_ITEM_OVERHEAD_BYTES;
    }
    if (this.heldBytes > this.maxHeldBytes) {
      this.heldBytes -= queue.heldBytes;
      this.queues.delete(event.id);
      this.postponed.add(event.id);
    }
  }

  private async *readParts(source: FragmentSource): AsyncGenerator<Part, void> {
    for await (const fragment of source()) {
      this.checker.noteList(fragment);
      for (const [index, part] of fragment.events.entries()) {
        if ((index + 1) % PARTS_PER_TURN === 0) await nextTurn();
        yield joinItems(part);
      }
      if (this.checker.complete) return;
    }
    throw new GatewayError('corrupt', 'the envelope is incomplete: items or its list of events are missing');
  }
}
