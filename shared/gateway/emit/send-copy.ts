import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { IncomingFile } from '../../envelope/file-message';
import { transform } from '../../transform/transform';
import type { XbusClient } from '../../xbus/client';
import { sendEnvelope } from '../../xbus/send-envelope';
import { fileEvent } from './file-event';

export interface CopyOptions {
  signal?: AbortSignal;
  /** Its failure keeps the bus from accepting the envelope. */
  beforeClosing?: () => Promise<void>;
  /** Is told of an envelope that the bus may have accepted although the send failed. */
  onDoubt?: (envelopeId: string) => void;
}

/**
 * Sends a file through an emitter's stages, with no claim and no post-action, and resolves to the envelope's id.
 * If the bus rejects the rest of an envelope, as after its restart, `open` is called once more.
 */
export async function sendCopy(
  bus: XbusClient,
  emitter: EmitterConfig,
  open: () => IncomingFile,
  options: CopyOptions,
): Promise<string> {
  const { signal, onDoubt } = options;
  let isAcknowledged = false;
  const onAcknowledged = (): void => void (isAcknowledged = true);
  const attempt = async (): Promise<string> => {
    const id = randomUUID();
    const event = fileEvent(
      emitter.messageType,
      await transform(open(), emitter.stages, emitter),
      emitter.format,
    );
    let isClosing = false;
    const beforeClosing = async (): Promise<void> => {
      await options.beforeClosing?.();
      isClosing = true;
    };
    const envelope = { id, events: [event], window: emitter.window, signal, onAcknowledged, beforeClosing };
    await sendEnvelope(bus, emitter, envelope).catch((error: unknown) => {
      if (isClosing && GatewayError.from(error).temporary) onDoubt?.(id);
      throw error;
    });
    return id;
  };
  return attempt().catch((error: unknown) => {
    if (hasCode(error, 'rejected') && isAcknowledged) return attempt();
    throw error;
  });
}
