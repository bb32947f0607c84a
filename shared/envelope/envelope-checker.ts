import { crc32c } from '../common/crc32c';
import { GatewayError } from '../common/gateway-error';
import { uuidToText } from '../common/uuid';
import type { Envelope } from '../generated/xbus/xbus_pb';
import { initialChecksum } from './event-checksum';
import { sentItemsOf, type Part } from './join-items';
import { MAX_EVENTS_PER_ENVELOPE } from './limits';

export interface CheckedEvent {
  readonly id: string;
  readonly type: string;
  /** `verified` once every item has come and the checksum matches. An error is final too. */
  state: 'open' | 'verified' | GatewayError;
}

interface Progress extends CheckedEvent {
  index: bigint;
  itemCount: bigint;
  checksum: number;
  announced: { itemCount: bigint; checksum: number };
}

/** Follows the indexes, counts and checksums of an envelope's events as its fragments come in. */
export class EnvelopeChecker {
  private readonly events = new Map<string, Progress>();
  private listedIds: string[] | undefined;
  /** The listed events that have not ended. */
  private readonly awaited = new Set<string>();

  /** The envelope's event ids, once a fragment has given them. */
  get listed(): readonly string[] | undefined {
    return this.listedIds;
  }

  get complete(): boolean {
    return this.listedIds !== undefined && this.awaited.size === 0;
  }

  noteList({ eventIDs }: Envelope): void {
    if (this.listedIds || eventIDs.length === 0) return;
    checkEventCount(eventIDs.length);
    this.listedIds = eventIDs.map(uuidToText);
    for (const id of this.listedIds) {
      if ((this.events.get(id)?.state ?? 'open') === 'open') this.awaited.add(id);
    }
  }

  /** A fault of this event goes into its state. One that spoils the whole envelope is thrown. */
  check(part: Part): CheckedEvent {
    const event = this.progressOf(part);
    if (event.state === 'verified' && part.items.length > 0) {
      throw new GatewayError('corrupt', `event ${event.id} has items after its end`);
    }
    if (event.state === 'open') event.state = advance(event, part);
    if (event.state !== 'open') this.awaited.delete(event.id);
    return event;
  }

  private progressOf(part: Part): Progress {
    const id = uuidToText(part.id);
    let event = this.events.get(id);
    if (!event) {
      checkEventCount(this.events.size + 1);
      const checksum = initialChecksum(part.id, part.type);
      const announced = { itemCount: 0n, checksum: 0 };
      event = { id, type: part.type, state: 'open', index: 0n, itemCount: 0n, checksum, announced };
      this.events.set(id, event);
    }
    return event;
  }
}

function advance(event: Progress, part: Part): CheckedEvent['state'] {
  const corrupt = (fault: string): GatewayError => new GatewayError('corrupt', `event ${event.id} ${fault}`);
  event.index++;
  // Webhooks in JSON may leave the index out.
  if (part.index !== 0n && part.index !== event.index) {
    return corrupt(`has fragment index ${String(part.index)} where ${String(event.index)} was due`);
  }
  for (const item of part.items) event.checksum = crc32c(item, event.checksum);
  event.itemCount += BigInt(sentItemsOf(part));

  const { announced } = event;
  announced.itemCount ||= part.itemCount;
  announced.checksum ||= part.checksum;
  if (announced.itemCount === 0n || event.itemCount < announced.itemCount) return 'open';
  if (event.itemCount > announced.itemCount) {
    return corrupt(
      `has ${String(event.itemCount)} items, but its item count is ${String(announced.itemCount)}`,
    );
  }
  if (announced.checksum !== 0 && announced.checksum !== event.checksum) {
    return corrupt(`has a bad checksum: its items give ${event.checksum}, not ${announced.checksum}`);
  }
  return 'verified';
}

function checkEventCount(count: number): void {
  if (count > MAX_EVENTS_PER_ENVELOPE) {
    throw new GatewayError('too-large', `the envelope has more than ${MAX_EVENTS_PER_ENVELOPE} events`);
  }
}
