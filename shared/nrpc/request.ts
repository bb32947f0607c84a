import { getOption, type DescMethod, type MessageInitShape, type MessageShape } from '@bufbuild/protobuf';
import { pollingEnabled } from '../generated/nrpc/nrpc_pb';
import {
  DEFAULT_TIMEOUT_MS,
  subjectFor,
  type CallOptions,
  type ClientOptions,
  type UnaryOptions,
} from './call-options';
import { decode, encode, readFrame, type Encoding, type Frame } from './codec';
import { listen, send, type Listener, type NrpcConnection } from './connection';
import { guard } from './connection-watch';
import { openSharedInbox } from './inboxes';
import { NrpcError } from './nrpc-error';
import { checkSubject, nameOf } from './subjects';

export async function callUnary<M extends DescMethod>(
  method: M,
  connection: NrpcConnection,
  request: MessageInitShape<M['input']>,
  options: ClientOptions & UnaryOptions,
): Promise<MessageShape<M['output']>> {
  const frames: Frame[] = [];
  await collect(method, connection, request, options, frames, 1);
  return replyIn(method, frames[0], options.encoding);
}

export interface PollOptions extends ClientOptions, CallOptions {
  /** Ends the poll before `timeoutMs` once this many servers have answered, errors included. */
  maxReplies?: number;
}

/** Asks every server of a `pollingEnabled` method. One server's error does not spoil the others' replies. */
export async function poll<M extends DescMethod>(
  method: M,
  connection: NrpcConnection,
  request: MessageInitShape<M['input']>,
  options: PollOptions = {},
): Promise<{ replies: MessageShape<M['output']>[]; errors: NrpcError[] }> {
  if (!getOption(method, pollingEnabled)) {
    throw new NrpcError('client', `${nameOf(method)} does not have the option nrpc.pollingEnabled`);
  }
  const frames: Frame[] = [];
  try {
    await collect(method, connection, request, options, frames, options.maxReplies ?? Infinity);
  } catch (error) {
    if (NrpcError.from(error).code !== 'timeout' || options.signal?.aborted) throw error;
  }
  const replies: MessageShape<M['output']>[] = [];
  const errors: NrpcError[] = [];
  for (const frame of frames) {
    try {
      replies.push(replyIn(method, frame, options.encoding));
    } catch (error) {
      errors.push(NrpcError.from(error));
    }
  }
  return { replies, errors };
}

/** Sends a request, and adds answers to `frames` until there are `count`. */
async function collect<M extends DescMethod>(
  method: M,
  connection: NrpcConnection,
  request: MessageInitShape<M['input']>,
  options: ClientOptions & UnaryOptions,
  frames: Frame[],
  count: number,
): Promise<void> {
  const { encoding, replySubject, signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const subject = subjectFor(method, options);
  let wait: ReturnType<typeof guard> | undefined;
  let inbox: { unsubscribe(): void } | undefined;
  try {
    await new Promise<void>((resolve, fail) => {
      const listener: Listener = {
        onError: fail,
        onMessage(message) {
          const frame = readFrame(message, subject, encoding);
          if (frame.kind === 'failure' && frame.error.code === 'no-responders') fail(frame.error);
          else if (frames.length < count && frames.push(frame) >= count) resolve();
        },
      };
      const data = options.encoded ?? encode<M['input']>(method.input, request, encoding);
      wait = guard(connection, { what: subject, subjects: [subject], timeoutMs, signal, fail });
      if (replySubject === undefined) {
        const shared = (inbox = openSharedInbox(connection, options.inboxPrefix, listener));
        send(connection, subject, data, shared.subject);
      } else {
        inbox = listen(connection, checkSubject('replySubject', replySubject), listener);
        send(connection, subject, data, replySubject);
      }
    });
  } finally {
    wait?.release();
    inbox?.unsubscribe();
  }
}

function replyIn<M extends DescMethod>(
  method: M,
  frame: Frame | undefined,
  encoding?: Encoding,
): MessageShape<M['output']> {
  if (frame?.kind === 'reply') return decode<M['output']>(method.output, frame.data, encoding);
  if (frame?.kind === 'failure') throw frame.error;
  throw new NrpcError('protocol', `${nameOf(method)} is not streamed, yet answered with the end of a stream`);
}
