import { create, toBinary } from '@bufbuild/protobuf';
import type { Request } from '@google-cloud/functions-framework';
import { GatewayError, messageOf } from '../../shared/common/gateway-error';
import { about, type Call } from '../../shared/gateway/call';
import type { Receiver } from '../../shared/gateway/consume/receiver';
import {
  ActorProcessingStateSchema,
  ActorProcessRequestSchema,
  EnvelopeSchema,
  type ActorProcessRequest,
} from '../../shared/generated/xbus/xbus_pb';
import { envelopeFromJson, requestFromJson, stateToJson } from '../../shared/xbus/webhook-json';
import { TooManyPieces } from '../../shared/xbus/webhook-limits';
import { fromProtobuf } from '../../shared/xbus/webhook-protobuf';
import { mediaType, unreadable } from '../../shared/app/http/body';
import { BodyBudget } from '../../shared/app/http/body-budget';
import type { Reply } from '../../shared/app/http/reply';
import { HttpRefusal } from '../../shared/app/http/refusal';

/** The platform's own limit. */
const BODY_LIMIT = { maxBytes: 32 * 1024 * 1024, advice: 'use the drain for large files' };
const JSON_TYPE = 'application/json';
const PROTOBUF_TYPE = 'application/x-protobuf';

const budget = new BodyBudget(BODY_LIMIT);

/** Serves a post from xbus-http. A temporary error is thrown, and becomes a 503. */
export async function answerWebhook(receiver: Receiver, request: Request, call: Call): Promise<Reply> {
  const { payload = 'request' } = request.query;
  if (payload !== 'request' && payload !== 'envelope') {
    throw new HttpRefusal(400, '?payload= must be envelope, or be left out');
  }
  const type = mediaType(request);
  if (type !== JSON_TYPE && type !== PROTOBUF_TYPE) {
    throw new HttpRefusal(415, `the content type must be ${PROTOBUF_TYPE} or ${JSON_TYPE}`);
  }

  const { bytes, release } = await budget.read(request, call.signal).catch((error: unknown) => {
    if (error instanceof GatewayError)
      about(call, { actor: receiver.config.name }).report({ event: 'file-deferred', error });
    throw error;
  });
  const { errors, state } = await decode(bytes, payload, type === JSON_TYPE)
    .then((work) => receiver.process(work, call))
    .finally(release);
  if (payload === 'envelope') {
    const [error] = state.messages;
    return errors.length === 0 ? { status: 204 } : { status: 422, body: { error: error?.Text } };
  }
  if (type === JSON_TYPE) return { status: 200, body: stateToJson(state) };
  return {
    status: 200,
    headers: { 'Content-Type': type },
    body: toBinary(ActorProcessingStateSchema, state),
  };
}

async function decode(
  body: Buffer,
  payload: 'request' | 'envelope',
  isJson: boolean,
): Promise<ActorProcessRequest> {
  try {
    if (payload === 'envelope') {
      const envelope = await (isJson ? envelopeFromJson(body) : fromProtobuf(EnvelopeSchema, body));
      if (envelope.events.length === 0) throw new Error('it has no events');
      return create(ActorProcessRequestSchema, { inputs: [{ envelope }] });
    }
    const work = await (isJson ? requestFromJson(body) : fromProtobuf(ActorProcessRequestSchema, body));
    // An envelope posted here would decode as a request with nothing to do, and SUCCESS would lose its files.
    if (work.inputs.length === 0) throw new Error('it has no inputs');
    return work;
  } catch (error) {
    if (error instanceof SyntaxError) throw unreadable(error);
    if (error instanceof TooManyPieces) throw new HttpRefusal(413, error.message);
    const advice =
      payload === 'envelope' ? 'leave out ?payload=envelope' : 'add ?payload=envelope to the URL';
    const message = `the body is no ${payload}: ${messageOf(error)}. If its payload-type is the other kind, ${advice}`;
    throw new HttpRefusal(400, message);
  }
}
