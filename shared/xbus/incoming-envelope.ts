import { create } from '@bufbuild/protobuf';
import { uuidToText } from '../common/uuid';
import { sentItemsOf } from '../envelope/join-items';
import type { FragmentSource } from '../envelope/read-envelope';
import { EnvelopePositionSchema, type Envelope, type EnvelopePosition } from '../generated/xbus/xbus_pb';
import type { ActorRef, XbusClient } from './client';
import { bytesIn, retrieve, type RetrieveOptions } from './retrieve';

export interface IncomingEnvelope {
  /** Empty when a webhook left it out. */
  id: string;
  /** Needs a hold on the bus, and uses it only for what the first fragment lacks. */
  fragments: FragmentSource;
  /** The size of its items, or Infinity if some are still to be fetched. */
  bytes: number;
}

/** An envelope of which the bus has handed over the first fragment, and perhaps the position after it. */
export function incomingEnvelope(
  bus: XbusClient,
  actor: ActorRef,
  { fragment, position }: { fragment?: Envelope; position?: EnvelopePosition },
  options: RetrieveOptions,
): IncomingEnvelope {
  const envelopeID = [fragment?.id, position?.envelopeID].find((id) => id?.length === 16);
  const isWhole = fragment !== undefined && looksWhole(fragment);
  async function* fragments(): AsyncGenerator<Envelope> {
    if (!envelopeID || isWhole) {
      if (fragment) yield fragment;
    } else if (fragment && position && isMidway(position)) {
      yield fragment;
      yield* retrieve(bus, actor, { ...position, envelopeID }, options);
    } else {
      yield* retrieve(bus, actor, create(EnvelopePositionSchema, { envelopeID, start: true }), options);
    }
  }
  return {
    id: envelopeID ? uuidToText(envelopeID) : '',
    fragments,
    bytes: isWhole ? bytesIn(fragment) : Infinity,
  };
}

/** Whether each listed event reaches its item count in this fragment. The reader checks the rest. */
function looksWhole({ eventIDs, events }: Envelope): boolean {
  const counts = new Map<string, { items: number; due: bigint }>();
  for (const part of events) {
    const key = part.id.join();
    const before = counts.get(key) ?? { items: 0, due: 0n };
    counts.set(key, { items: before.items + sentItemsOf(part), due: before.due || part.itemCount });
  }
  const isClosed = (id: Uint8Array): boolean => {
    const count = counts.get(id.join());
    return count !== undefined && count.due > 0n && count.items >= count.due;
  };
  return eventIDs.length > 0 && eventIDs.every(isClosed);
}

/**
 * Webhooks in JSON may leave out the indexes, and a position without them is of no use. Nor is one that calls
 * a partial fragment complete, as that of a forwarded envelope may.
 */
function isMidway({ start, complete, eventPositions }: EnvelopePosition): boolean {
  return !start && !complete && eventPositions.length > 0 && eventPositions.every(({ index }) => index > 0n);
}
