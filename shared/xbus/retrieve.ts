import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { Backoff } from '../common/backoff';
import { endsWith } from '../common/buffers';
import { Deadline, throwIfAborted } from '../common/deadline';
import { GatewayError } from '../common/gateway-error';
import { FlightBudget } from '../common/flight-budget';
import { MAX_FRAGMENT_BYTES } from '../envelope/limits';
import { EnvelopePositionSchema, type Envelope, type EnvelopePosition } from '../generated/xbus/xbus_pb';
import { busError } from '../nats/errors';
import { NrpcError } from '../nrpc';
import { BUSY_WAITS, isBusy } from './busy';
import type { ActorRef, XbusClient } from './client';
import { FragmentOrder } from './fragment-order';
import { senderLifeMs } from './time-limits';

/** For fragments that are unread or on their way. Well under the 64 MiB that NATS queues for a connection. */
const budget = new FlightBudget(12 * 1024 * 1024);
const LEAST_MESSAGES = 4;
/** Smaller fragments count as this size, since the next ones may be larger. */
const LEAST_FRAGMENT_BYTES = 32 * 1024;
/** Between attempts that bring nothing. Together they outlast the restart of a server. */
const RETRY_WAITS = { firstWaitMs: 60, maxRetries: 7 };
/** A live stream has a keep-alive each second, so one that lasts the probe out is alive. */
const PROBE_MS = 3000;
const PROBE_SILENCE_MS = 2000;

export interface RetrieveOptions {
  /** The longest wait for the next fragment, if longer than a sender can live. The caller's time does not count. */
  stallTimeoutMs: number;
  signal?: AbortSignal;
}

/**
 * Streams an envelope's fragments from a position on, inside a hold. The bus sends as fast as it can, so
 * the envelope is fetched in parts: each stream is cut short, and resumed once the caller has caught up.
 * One that breaks is resumed the same way.
 *
 * An envelope that its sender has abandoned fails for good: offered again, it would only take a place again.
 * It is not handed back any sooner, because a webhook's caller may take that for a final failure too.
 */
export async function* retrieve(
  bus: XbusClient,
  actor: ActorRef,
  from: EnvelopePosition,
  options: RetrieveOptions,
): AsyncGenerator<Envelope> {
  const stallMs = Math.max(options.stallTimeoutMs, senderLifeMs());
  const stall = new Deadline('waiting for the rest of the envelope', stallMs, options.signal);
  const { signal } = stall;
  const order = new FragmentOrder(from);
  const retries = new Backoff(RETRY_WAITS, signal);
  // For a busy bus, and for a stream that ends early because the sender is still at work.
  const waits = new Backoff(BUSY_WAITS, signal);
  let position = from;
  let fragmentBytes = MAX_FRAGMENT_BYTES;
  budget.enter();
  try {
    while (!position.complete) {
      try {
        const { storage, actorId } = await bus.as(actor, signal);
        const streamOptions = { params: ['actor', actorId], ...limitsFor(fragmentBytes), signal };
        let largestBytes = LEAST_FRAGMENT_BYTES;
        for await (const reply of storage.retrieve(position, streamOptions)) {
          if (!reply.position) throw new NrpcError('protocol', 'a fragment came without its position');
          order.check(reply);
          const next = copyOf(reply.position);
          if (reply.fragment) {
            fragmentBytes = largestBytes = Math.max(largestBytes, bytesIn(reply.fragment));
            freeWithLastItem(reply.fragment);
            stall.pause();
            yield reply.fragment;
            stall.refresh();
            retries.reset();
            waits.reset();
          }
          position = next;
        }
        if (!position.complete) await waits.after(undefined);
      } catch (error) {
        throwIfAborted(signal);
        if (NrpcError.from(error).code === 'overflow') continue;
        await (isBusy(error) ? waits : retries).after(busError(error, 'fetching the rest of the envelope'));
      }
    }
  } catch (error) {
    const hasStalled = signal.aborted && !options.signal?.aborted;
    if (!hasStalled || !(await hasNothingMore(bus, actor, position, options.signal))) throw error;
    const message = `the envelope is incomplete, and its sender was silent for ${stallMs / 1000} s`;
    throw new GatewayError('corrupt', message);
  } finally {
    budget.leave();
    stall.dispose();
  }
}

/** The items of several events are not read in the order in which they lie, so such a fragment is not freed. */
function freeWithLastItem({ events: [part, another] }: Envelope): void {
  const lastItem = another ? undefined : part?.items.at(-1);
  if (lastItem) endsWith(lastItem);
}

/** A position's ids and unknown fields are views of its reply, which is freed with its last item. */
function copyOf(position: EnvelopePosition): EnvelopePosition {
  return fromBinary(EnvelopePositionSchema, toBinary(EnvelopePositionSchema, position));
}

/** NATS can only count messages. The limit in bytes is for fragments that turn out larger than the last ones. */
function limitsFor(fragmentBytes: number): { maxMessages: number; highWaterBytes: number } {
  const { shareBytes } = budget;
  const maxMessages = Math.max(Math.floor(shareBytes / fragmentBytes), LEAST_MESSAGES);
  return { maxMessages, highWaterBytes: shareBytes };
}

export function bytesIn({ events }: Envelope): number {
  let bytes = 0;
  for (const { items } of events) for (const { length } of items) bytes += length;
  return bytes;
}

/** Whether the bus, plainly alive, has nothing past this position. Otherwise the silence was its own, or ours. */
async function hasNothingMore(
  bus: XbusClient,
  actor: ActorRef,
  position: EnvelopePosition,
  parent: AbortSignal | undefined,
): Promise<boolean> {
  const services = await bus.as(actor, parent);
  const probe = new Deadline('the probe', PROBE_MS, parent);
  const options = { params: ['actor', services.actorId], signal: probe.signal, timeoutMs: PROBE_SILENCE_MS };
  const replies = services.storage.retrieve(position, options);
  try {
    return (await replies.next()).done === true;
  } catch (error) {
    return NrpcError.from(error).code === 'cancelled' && !parent?.aborted;
  } finally {
    await replies.return();
    probe.dispose();
  }
}
