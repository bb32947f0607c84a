import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import { requireVersion } from '../../filesystem/support/verified-read';
import { transform } from '../../transform/transform';
import type { XbusClient } from '../../xbus/client';
import { askDelivery } from '../../xbus/envelope-state';
import { sendEnvelope } from '../../xbus/send-envelope';
import type { Call } from '../call';
import type { Checksum } from '../checksum';
import { isLive, type ClaimSlot } from './claim';
import { fileEvent, headerOf } from './file-event';
import { HeldClaim } from './held-claim';
import type { Pace } from './pace';

const MAX_CLAIM_ATTEMPTS = 4;
const LOOK_TIMEOUT_MS = 10_000;

export interface SendOptions {
  /** The listing of the state shows the file as unconfirmed. */
  isUnconfirmed?: boolean;
  /** Asked when only the wait for the delivery is left, which needs no place among the transfers. False skips it. */
  mayWait?: () => boolean;
  /** Called when only the post-action is left. */
  onAccepted?: () => void;
  /** Given when it is an upload's event that sends the file. */
  pace?: Pace;
}

/** One version of one file on its way to the bus. */
export interface Shipment {
  bus: XbusClient;
  config: EmitterConfig;
  source: Filesystem;
  file: FileInfo;
  origin: string;
  slot: ClaimSlot;
  download: Download;
  call: Call;
  options: SendOptions;
}

/** What the attempts to send a file have seen of it. */
export interface Download {
  /** From then on, a server that removes what is downloaded no longer has the file. */
  wasOpened: boolean;
  bytes: number;
  /** The send failed, and the server no longer has the file although nobody else has had it. */
  isLost?: boolean;
  /** Set only under `skip-empty`, and then the send fails. */
  isEmpty: boolean;
  checksum?: Checksum;
}

export interface Acceptance {
  envelopeId: string;
  /** Undefined when it was an earlier sender who got the file accepted. */
  bytes?: number;
  /** Still being renewed, so that no rival starts before the acceptance is on record. The caller stops it. */
  held?: HeldClaim;
}

/** Claims the file and sends it, unless its claim or the bus shows that it has been sent. Needs a hold. */
export async function claimAndTransmit(shipment: Shipment): Promise<Acceptance> {
  const { bus, config, file, slot, download, call } = shipment;
  const { pace } = shipment.options;
  let mayStartOver = true;
  for (let attempt = 1; attempt <= MAX_CLAIM_ATTEMPTS; attempt++) {
    const { claim } = slot;
    if (claim && claim.status !== 'sending') return { envelopeId: claim.envelopeId };
    if (isLive(claim)) break;
    if (pace && claim?.tooSlow) {
      pace.tooSlow = 'known';
      throw new GatewayError('busy', `${file.path} is left to the poller`);
    }
    if (claim && (await askDelivery(bus, config, claim.envelopeId, call.signal)).status === 'done') {
      return { envelopeId: claim.envelopeId };
    }

    // Connecting overlaps the claim. If it fails, sending connects again and reports why.
    bus.as(config).catch(() => undefined);
    const path = config.source.features.exactVersions ? undefined : file.path;
    const held = new HeldClaim(slot, file, randomUUID(), config.leaseMs, { path });
    if (!(await held.take())) continue;
    const progress: Progress = { acknowledged: false, closing: false };
    const giveUp = (): void => held.abort(call.signal?.reason);
    if (call.signal?.aborted) giveUp();
    call.signal?.addEventListener('abort', giveUp);
    try {
      return { envelopeId: held.envelopeId, bytes: await transmit(shipment, held, progress), held };
    } catch (error) {
      const rejected = hasCode(error, 'rejected');
      const mayBeAccepted = progress.closing && !rejected;
      // The look comes first: once the claim is released, it may be a rival who has sent the file and removed it.
      download.isLost = await hasVanished(shipment, error);
      const noteTakeover = (failure: unknown): void => {
        if (hasCode(failure, 'busy')) download.isLost = false;
      };
      // Releasing may only remove a receipt, and a removal cannot tell a rival's work from its own lost reply.
      if (download.isLost) await held.confirm(true).catch(noteTakeover);
      // A claim that cannot be released expires.
      const releasing = pace?.judge()
        ? held.leaveToPoller(mayBeAccepted)
        : held.release(mayBeAccepted, call.signal?.aborted);
      await releasing.catch(noteTakeover);
      // A bus that restarted, or took us for stalled, rejects the rest of an envelope but takes a new one.
      if (!(rejected && progress.acknowledged && mayStartOver)) throw error;
      mayStartOver = false;
    } finally {
      call.signal?.removeEventListener('abort', giveUp);
    }
  }
  throw new GatewayError('busy', `another sender has claimed ${file.path}`);
}

async function hasVanished({ config, source, file, download }: Shipment, error: unknown): Promise<boolean> {
  if (
    config.source.features.exactVersions ||
    !download.wasOpened ||
    download.isEmpty ||
    hasCode(error, 'busy', 'changed')
  )
    return false;
  const current = await source
    .stat(file.path, { signal: AbortSignal.timeout(LOOK_TIMEOUT_MS) })
    .catch(() => file);
  return current === undefined;
}

interface Progress {
  acknowledged: boolean;
  closing: boolean;
}

/** Reads, transforms and sends the file, and resolves to the number of bytes sent. */
async function transmit(shipment: Shipment, held: HeldClaim, progress: Progress): Promise<number> {
  const { bus, config, source, file, origin, download } = shipment;
  const { signal } = held;
  const header = headerOf(file, config.pattern.relativeName(file.path), origin);
  // With `state`, a rival may be about to remove a newer version, which would then pass for this one.
  const read = source.read(file, { signal, checksFirst: config.state !== undefined });
  const content = watched(download.checksum?.follow(read, file) ?? read, shipment);
  const outgoing = await transform({ header, content }, config.stages, config);
  await sendEnvelope(bus, config, {
    id: held.envelopeId,
    events: [fileEvent(config.messageType, outgoing, config.format)],
    window: config.window,
    signal,
    onAcknowledged: () => (progress.acknowledged = true),
    beforeClosing: async () => {
      // A newer version may have overtaken a long transfer, and this one would then replace it in the target.
      let isGone = false;
      if (progress.acknowledged && !config.mailbox) {
        const current = await source.stat(file.path, { signal });
        // Outside a bucket the read has ended with this check, and a mailbox removes the file right after it.
        if (current !== undefined || source.features.exactVersions) requireVersion(file, current);
        isGone = current === undefined;
      }
      // It may also be gone because a newer version has been sent, whose poll has then removed our claim.
      await held.confirm(isGone);
      progress.closing = true;
    },
  });
  return outgoing.bytes();
}

async function* watched(
  content: AsyncIterable<Uint8Array>,
  { config, file, download, options: { pace } }: Shipment,
): AsyncGenerator<Uint8Array> {
  const { wasOpened } = download;
  download.wasOpened = true;
  try {
    for await (const chunk of content) {
      download.bytes += chunk.length;
      pace?.onChunk(chunk.length);
      yield chunk;
    }
  } catch (error) {
    // With `state`, another instance may have sent the file since our listing, so only a byte shows that we met it.
    const mayBeUnopened = hasCode(error, 'not-found') || (config.state !== undefined && download.bytes === 0);
    if (mayBeUnopened) download.wasOpened = wasOpened;
    throw error;
  }
  // Only the download can tell, since a server may list any file as empty.
  download.isEmpty = config.skipEmpty && download.bytes === 0;
  if (download.isEmpty) throw new GatewayError('cancelled', `${file.path} is empty`);
}
