import type { Request } from 'express';
import type { ServerResponse } from 'node:http';
import { Deadline } from '../../common/deadline';
import { GatewayError } from '../../common/gateway-error';
import { Semaphore } from '../../common/semaphore';
import { callerLeft, knownSize, readBytes, type BodyLimit } from './body';

const MIB = 1024 * 1024;

const DEFAULTS = {
  /** Bodies up to this size have room of their own, so that neither kind keeps the other waiting. */
  smallBodyBytes: MIB,
  smallRoomBytes: 16 * MIB,
  largeRoomBytes: 128 * MIB,
  maxWaitMs: 10_000,
  /** While others wait, a caller must send `leastBytes` in each such time. A waiter outlasts two of them. */
  paceMs: 4000,
  leastBytes: 256 * 1024,
};

export interface HeldBody {
  bytes: Buffer;
  /** Gives its room back. */
  release: () => void;
}

/** Bounds the bytes of the bodies that an instance holds. A body is read only once there is room for it. */
export class BodyBudget {
  private readonly rules: typeof DEFAULTS;
  private readonly small: Semaphore;
  private readonly large: Semaphore;

  constructor(
    private readonly limit: BodyLimit,
    rules: Partial<typeof DEFAULTS> = {},
  ) {
    this.rules = { ...DEFAULTS, ...rules };
    this.small = new Semaphore(this.rules.smallRoomBytes);
    this.large = new Semaphore(this.rules.largeRoomBytes);
  }

  get waiting(): number {
    return this.small.waiting + this.large.waiting;
  }

  /** Fails with `busy` if no room comes in time. A body of unknown size counts as the largest until it is read. */
  async read(request: Request, signal?: AbortSignal): Promise<HeldBody> {
    const response = request.res as ServerResponse;
    const size = knownSize(request, this.limit) ?? this.limit.maxBytes;
    const release = await this.admit(size, response, signal);
    try {
      const bytes = await this.readAtPace(response, this.roomFor(size), signal);
      if (this.roomFor(bytes.length) === this.roomFor(size)) return { bytes, release };
      return { bytes, release: await this.admit(bytes.length, response, signal).finally(release) };
    } catch (error) {
      release();
      throw error;
    }
  }

  private roomFor(size: number): Semaphore {
    return size <= this.rules.smallBodyBytes ? this.small : this.large;
  }

  private async admit(size: number, response: ServerResponse, signal?: AbortSignal): Promise<() => void> {
    const wait = new Deadline('waiting for room', this.rules.maxWaitMs, signal);
    const onClose = (): void => wait.abort(callerLeft());
    response.on('close', onClose);
    try {
      return await this.roomFor(size).acquire(wait.signal, size);
    } catch {
      if (response.closed) throw callerLeft();
      throw new GatewayError(
        'busy',
        'other bodies fill the memory that there is for them; try again shortly',
      );
    } finally {
      response.off('close', onClose);
      wait.dispose();
    }
  }

  /** Only cutting the connection stops a read. The bus takes that for a temporary failure. */
  private async readAtPace(response: ServerResponse, room: Semaphore, signal?: AbortSignal): Promise<Buffer> {
    const { paceMs, leastBytes } = this.rules;
    const { req: request } = response;
    const { socket } = request;
    let before = socket.bytesRead;
    let cause: GatewayError | undefined;
    const timer = setInterval(() => {
      const isSlow = !request.complete && socket.bytesRead - before < leastBytes;
      before = socket.bytesRead;
      if (signal?.aborted) cause = GatewayError.from(signal.reason);
      else if (isSlow && room.waiting > 0) {
        const finding = `the caller sent less than ${leastBytes} bytes in ${paceMs / 1000} s while others waited`;
        cause = new GatewayError('timeout', `${finding}, and was cut off`);
      }
      if (cause) socket.destroy();
    }, paceMs);
    try {
      return await readBytes(response, this.limit);
    } catch (error) {
      throw cause ?? error;
    } finally {
      clearInterval(timer);
    }
  }
}
