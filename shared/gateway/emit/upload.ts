import { GatewayError } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import type { Admission } from '../admission';
import type { Call } from '../call';
import { aboutFile, type Sender, type SendOutcome } from './sender';
import { Pace } from './pace';

/** Sends the file of an upload's event. One that is too slow for the invocation is left to the poller. */
export async function sendUploaded(
  emitter: Sender,
  file: FileInfo,
  admission: Admission,
  call: Call,
): Promise<SendOutcome> {
  const pace = new Pace(file, call.signal);
  const send = (leave?: () => void): Promise<SendOutcome> => {
    const mayWait = (): boolean => {
      leave?.();
      return true;
    };
    return emitter.send(file, call, { mayWait, pace });
  };
  try {
    // A redelivered event is refused at once, and does not queue behind its own file.
    const isUnderWay = emitter.claims.underWay.has(emitter.claims.originOf(file));
    return await (isUnderWay ? send() : admission.run(send, call.stop));
  } catch (cause) {
    if (!pace.tooSlow) throw cause;
    const error = new GatewayError('timeout', "the file cannot be sent within this function's timeout");
    if (pace.tooSlow === 'found') aboutFile(call, emitter, file).report({ event: 'file-too-slow', error });
    return { status: 'waiting' };
  }
}
