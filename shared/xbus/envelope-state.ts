import { abortable, Deadline, sleep } from '../common/deadline';
import { unless } from '../common/gateway-error';
import { uuidToBytes } from '../common/uuid';
import { EmitterEnvelopeState_Status as Status, type EmitterEnvelopeState } from '../generated/xbus/xbus_pb';
import { busError } from '../nats/errors';
import { NrpcError, type NrpcErrorCode, type Subscription } from '../nrpc';
import { whileBusy } from './busy';
import type { ActorRef, XbusClient } from './client';

/** How a server answers for an envelope that it never accepted is unknown, so its errors count as that. */
const MAY_MEAN_UNKNOWN: NrpcErrorCode[] = ['client', 'server', 'permission', 'no-responders'];

/** What has become of an envelope. `unrouted`: the bus has it, and no process has started. */
export interface Delivery {
  status: 'unknown' | 'unrouted' | 'running' | 'paused' | 'done' | 'error';
  /** The consumers' own messages. */
  errors: string[];
}

const STATUSES: Partial<Record<Status, Delivery['status']>> = {
  [Status.RUNNING]: 'running',
  [Status.PAUSED]: 'paused',
  [Status.DONE]: 'done',
  [Status.ERROR]: 'error',
};

/** Fails if the bus is out of reach, or too busy to tell. An emitter that was renamed also asks under its `stateName`. */
export async function askDelivery(
  bus: XbusClient,
  emitter: ActorRef & { stateName?: string },
  envelopeId: string,
  signal?: AbortSignal,
): Promise<Delivery> {
  const { name, stateName = name } = emitter;
  const delivery = await askAs(bus, emitter, envelopeId, signal);
  if (stateName === name || (delivery.status !== 'unknown' && delivery.status !== 'unrouted'))
    return delivery;
  // The bus tells only the actor that sent an envelope, and may no longer have that one.
  const earlier = await askAs(bus, { name: stateName }, envelopeId, signal).catch(
    unless('config', 'unauthenticated'),
  );
  return earlier && earlier.status !== 'unknown' ? earlier : delivery;
}

function askAs(
  bus: XbusClient,
  emitter: ActorRef,
  envelopeId: string,
  signal?: AbortSignal,
): Promise<Delivery> {
  return bus.hold(async () => {
    const { processState, actorId } = await bus.as(emitter, signal);
    const request = { id: uuidToBytes(envelopeId) };
    const ask = (): Promise<EmitterEnvelopeState | undefined> =>
      whileBusy(() => processState.getEnvelopeState(request, { params: [actorId], signal }), signal).catch(
        (error: unknown) => {
          if (MAY_MEAN_UNKNOWN.includes(NrpcError.from(error).code)) return undefined;
          throw busError(error, 'asking the bus about an earlier attempt');
        },
      );
    let state = await ask();
    if (!state) {
      // A bus that is down or starting gives such errors too. One counts only from a bus that has just answered.
      bus.forgetIds();
      await abortable(bus.listActors(), signal);
      state = await ask();
    }
    return state ? deliveryOf(state) : { status: 'unknown', errors: [] };
  });
}

/** Waits for an envelope's process to end. Resolves to undefined if the time runs out or the bus cannot say. */
export function awaitDelivery(
  bus: XbusClient,
  emitter: ActorRef,
  envelopeId: string,
  waitMs: number,
  signal?: AbortSignal,
): Promise<Delivery | undefined> {
  return bus.hold(async () => {
    const time = new Deadline('waiting for the delivery', waitMs, signal);
    let ended: Delivery | undefined;
    const hear = (state: EmitterEnvelopeState): void => {
      if (state.status !== Status.DONE && state.status !== Status.ERROR) return;
      ended = deliveryOf(state);
      time.abort('the process has ended');
    };
    let announcements: Subscription | undefined;
    try {
      const { processState, actorId } = await bus.as(emitter, time.signal);
      announcements = processState.envelopeStates(hear, { params: [actorId, envelopeId] });
      // The process may have ended before the subscription, and an announcement may not come.
      for (;;) {
        const options = { params: [actorId], signal: time.signal };
        await processState
          .getEnvelopeState({ id: uuidToBytes(envelopeId) }, options)
          .then(hear, () => undefined);
        await sleep(waitMs * 0.8, time.signal);
      }
    } catch {
      return ended;
    } finally {
      announcements?.unsubscribe();
      time.dispose();
    }
  });
}

function deliveryOf({ status, errors }: EmitterEnvelopeState): Delivery {
  return { status: STATUSES[status] ?? 'unrouted', errors: errors.map(({ Text }) => Text) };
}
