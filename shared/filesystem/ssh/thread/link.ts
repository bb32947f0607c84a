import { types } from 'node:util';
import type { MessagePort, Worker } from 'node:worker_threads';

type Methods = Record<string, (...args: never[]) => unknown>;
type Callback = (...args: unknown[]) => void;

interface Message {
  /** A method's name, or the number of a callback. */
  to: string | number;
  args: unknown[];
  callback?: number;
}

/**
 * Calls the methods of another thread, in order. A function as the last argument can be called back once. Callbacks,
 * unlike promises, keep a reply ahead of the hang-up that follows it.
 */
export class Link<Other extends { [Name in keyof Other]: (...args: never[]) => unknown }> {
  private readonly callbacks = new Map<number, Callback>();
  private count = 0;

  constructor(
    private readonly port: MessagePort | Worker,
    methods: object,
  ) {
    port.on('message', ({ to, args, callback }: Message) => {
      const values = args.map(unpack);
      if (callback !== undefined) values.push((...reply: unknown[]) => this.post(callback, reply));
      if (typeof to === 'string') {
        (methods as Methods)[to]?.(...(values as never[]));
      } else {
        this.callbacks.get(to)?.(...values);
        this.callbacks.delete(to);
      }
    });
  }

  call<Name extends keyof Other & string>(name: Name, ...args: Parameters<Other[Name]>): void {
    const last: unknown = args.at(-1);
    if (typeof last !== 'function') return this.post(name, args);
    this.callbacks.set(++this.count, last as Callback);
    this.post(name, args.slice(0, -1), this.count);
  }

  private post(to: Message['to'], args: unknown[], callback?: number): void {
    this.port.postMessage({ to, args: args.map(pack), callback } satisfies Message);
  }
}

/** A plain copy would drop an error's fields, and take along all the memory that a buffer is a part of. */
function pack(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(pack);
  if (types.isUint8Array(value)) return new Uint8Array(value);
  if (!types.isNativeError(value)) return value;
  const { message, code, level } = value as Error & { code?: unknown; level?: unknown };
  return { packedError: { message, code, level } };
}

function unpack(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unpack);
  if (types.isUint8Array(value)) return Buffer.from(value.buffer, value.byteOffset, value.length);
  const { packedError } = Object(value) as { packedError?: object };
  return packedError ? Object.assign(new Error(), packedError) : value;
}
