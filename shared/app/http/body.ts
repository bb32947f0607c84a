import { json, raw, text } from 'body-parser';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import { messageOf } from '../../common/gateway-error';
import { HttpRefusal } from './refusal';

const JSON_TYPES = ['application/json', 'application/cloudevents+json'];
const CHARSET = /;\s*charset\s*=\s*"?([^";\s]*)/i;
const BOM = Buffer.from('\ufeff');

/** Requests with `Expect: 100-continue` whose body has not been asked for. */
const uninvited = new WeakSet<IncomingMessage>();

/** Leaves it to `readBody` to grant `Expect: 100-continue`. */
export function deferContinue(server: Server): void {
  server.on('checkContinue', (request, response) => {
    uninvited.add(request);
    server.emit('request', request, response);
  });
}

export function mediaType({ headers }: IncomingMessage): string {
  return headers['content-type']?.split(';')[0]?.trim().toLowerCase() ?? '';
}

export interface BodyLimit {
  /** Holds for the body as it is sent, and as it inflates. */
  maxBytes: number;
  /** For the caller who exceeds it. */
  advice?: string;
}

/** The size that a body will have once it is read. Undefined if it is chunked or compressed. */
export function knownSize({ headers }: IncomingMessage, limit: BodyLimit): number | undefined {
  const length = Number(headers['content-length']);
  if (length > limit.maxBytes) throw tooLarge(limit);
  const isCompressed = (headers['content-encoding']?.toLowerCase() ?? 'identity') !== 'identity';
  return isCompressed || Number.isNaN(length) ? undefined : length;
}

/** Resolves to the parsed value of JSON, to the bytes of any other type, and to nothing if there is no body. */
export function readBody(response: ServerResponse, limit: BodyLimit): Promise<unknown> {
  return readWith(JSON_TYPES.includes(mediaType(response.req)) ? json : raw, response, limit);
}

/** Leaves JSON unparsed, and gives it in UTF-8. */
export async function readBytes(response: ServerResponse, limit: BodyLimit): Promise<Buffer> {
  const request = response.req;
  const isJson = JSON_TYPES.includes(mediaType(request));
  const charset =
    (isJson && CHARSET.exec(request.headers['content-type'] ?? '')?.[1]?.toUpperCase()) || 'UTF-8';
  if (!charset.startsWith('UTF-')) throw unreadable(`unsupported charset "${charset}"`, 415);
  const size = knownSize(request, limit);
  const parser = charset !== 'UTF-8' ? text : size === undefined ? raw : () => intoOneBuffer(size);
  const body = (await readWith(parser, response, limit)) ?? '';
  if (typeof body === 'string') return Buffer.from(body);
  const bytes = body as Buffer;
  return isJson && BOM.equals(bytes.subarray(0, BOM.length)) ? bytes.subarray(BOM.length) : bytes;
}

export function unreadable(reason: unknown, status = 400): HttpRefusal {
  return new HttpRefusal(status, `the body cannot be read: ${messageOf(reason)}`);
}

function tooLarge({ maxBytes, advice }: BodyLimit): HttpRefusal {
  return new HttpRefusal(413, `the body has more than ${maxBytes} bytes${advice ? `: ${advice}` : ''}`);
}

type Middleware = (
  request: IncomingMessage & { body?: unknown },
  response: ServerResponse,
  next: (error?: { status?: number }) => void,
) => void;

function readWith(
  parser: (options: { limit: number; type: () => boolean }) => Middleware,
  response: ServerResponse,
  limit: BodyLimit,
): Promise<unknown> {
  const request = response.req;
  return new Promise((resolve, reject) => {
    if (Number(request.headers['content-length']) > limit.maxBytes) throw tooLarge(limit);
    // The parser would take this for no body, or wait for ever for the rest of a compressed one.
    const onLeft = (): void => reject(callerLeft());
    if (!request.socket.readable) onLeft();
    finished(request).catch(onLeft);

    let isAnswered = false as boolean;
    parser({ limit: limit.maxBytes, type: () => true })(request, response, (error) => {
      isAnswered = true;
      if (!error) resolve('body' in request ? request.body : undefined);
      else reject(error.status === 413 ? tooLarge(limit) : unreadable(error, error.status));
    });
    // It refuses an unknown encoding or charset at once.
    if (!isAnswered && uninvited.delete(request)) response.writeContinue();
  });
}

export function callerLeft(): HttpRefusal {
  return new HttpRefusal(400, 'the caller left before its body was read');
}

/** `raw` keeps every chunk and then joins them, which takes twice the memory. */
function intoOneBuffer(size: number): Middleware {
  return (request, _, next) => {
    const body = (request.body = Buffer.alloc(size));
    let end = 0;
    request.on('data', (chunk: Buffer) => (end += chunk.copy(body, end))).on('end', next);
  };
}

/**
 * Sends a whole reply at once, but ends it only when the rest of the request has been thrown away. A connection
 * that closed on a caller who is still sending would be reset, and the reply lost.
 */
export async function endReply(response: ServerResponse, body?: object): Promise<void> {
  if (body) {
    const bytes = body instanceof Uint8Array ? body : Buffer.from(JSON.stringify(body));
    if (bytes !== body) response.setHeader('Content-Type', 'application/json; charset=utf-8');
    response.setHeader('Content-Length', bytes.length).write(bytes);
  }
  const request = response.req;
  if (!request.readableEnded && !uninvited.has(request))
    await finished(request.resume()).catch(() => undefined);
  response.end();
}
