import { GatewayError } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import type { Call } from '../call';
import type { Entrance } from '../gate';
import { aboutFile, sizeSent, type Sender, type SendOutcome } from './sender';
import { Pace } from './pace';

const MAX_WAIT_MS = 30_000;

/** Sends the file of an upload's event. One that is too slow for the invocation is left to the poller. */
export async function sendUploaded(
  emitter: Sender,
  file: FileInfo,
  entrance: Entrance,
  call: Call,
): Promise<SendOutcome> {
  const pace = new Pace(file, call.signal);
  let leave: (() => void) | undefined;
  const mayWait = (): boolean => {
    leave?.();
    return true;
  };
  try {
    // A redelivered event is refused at once, and does not queue behind its own file.
    if (!emitter.claims.underWay.has(emitter.claims.originOf(file)))
      leave = await entrance({
        sizeBytes: sizeSent(emitter, file),
        signal: call.stop,
        log: call.log,
        maxWaitMs: MAX_WAIT_MS,
      });
    return await emitter.send(file, call, { mayWait, pace });
  } catch (cause) {
    if (!pace.tooSlow) throw cause;
    const error = new GatewayError('timeout', "the file cannot be sent within this function's timeout");
    if (pace.tooSlow === 'found') aboutFile(call, emitter, file).report({ event: 'file-too-slow', error });
    return { status: 'waiting' };
  } finally {
    leave?.();
  }
}
