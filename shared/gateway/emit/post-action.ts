import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import { planAction, type PlannedAction } from './file-actions';
import type { Sender, SendOutcome, Shipment } from './sender';

// Without a conditional delete, the slower of two commands could hit a new file of the same name.
// So there a source changes only under the file's lease.

/** Records the acceptance and applies the post-action. The call's signal does not cut it short, since that risks a duplicate. */
export async function applyPostAction(
  sender: Sender,
  shipment: Shipment,
  envelopeId: string,
  postAction = sender.config.postAction,
): Promise<Pick<SendOutcome, 'error' | 'hasLeft' | 'missing'>> {
  const { config, claims } = sender;
  const { file, origin, lease } = shipment;
  const accept = (holds?: boolean): Promise<void> =>
    claims.accept(lease, origin, { version: file.version, envelopeId, status: 'accepted' }, holds);
  const { conditionalRemoves, exactVersions } = config.source.features;
  try {
    const action = planAction(postAction, config, file, envelopeId);
    if (action.kind === 'keep') {
      await accept();
      await claims.indexAsSent(origin);
      await apply(sender, shipment, action);
      return {};
    }
    if (!conditionalRemoves) await lease.confirm().catch(() => undefined);
    const lacksLease = (): boolean => !conditionalRemoves && lease.leftMs <= 0;
    // A delete is its own record. A rename takes several steps, so the record goes first.
    // So it does where an unconfirmed receipt would outlast its file, which would then pass for one that was replaced.
    if (lacksLease() || action.kind === 'rename' || (config.state && config.confirm === 'delivered')) {
      await accept(!conditionalRemoves).catch((error: unknown) => {
        // If `state` fails, the lease serves for as long as it lasts. A file that stayed would be sent again.
        if (lacksLease()) throw error;
      });
      if (lacksLease()) return {};
    }
    if (!(await apply(sender, shipment, action)) && !exactVersions) {
      await accept().catch(() => undefined);
      return { hasLeft: true, missing: 'gone' };
    }
  } catch (error) {
    if (!hasCode(error, 'not-found', 'changed')) {
      await accept().catch(() => undefined);
      return { error: GatewayError.from(error) };
    }
  }
  await claims.forget(lease, origin);
  return { hasLeft: true };
}

/** Resolves to whether the file has left. One that a rival has got onto the bus meanwhile stays. */
export async function applyOnFailure(
  sender: Sender,
  { file, origin, call }: Omit<Shipment, 'lease'>,
): Promise<boolean> {
  const { config, claims } = sender;
  const action = planAction(config.onFailure, config, file, randomUUID());
  if (action.kind === 'keep') return false;
  if (config.source.features.conditionalRemoves) return apply(sender, { file, call }, action);
  return claims.withLease(file, origin, async (lease) => {
    if ((await lease.record({ type: 'take', version: file.version }))?.status !== 'sending') return false;
    try {
      return await apply(sender, { file, lease, call }, action);
    } finally {
      if (!lease.hasCommandPending) await lease.release(false);
    }
  });
}

/** Resolves to false if the file is gone or replaced, and otherwise reports where it then lies. */
async function apply(
  { config, files }: Sender,
  { file, lease, call }: Pick<Shipment, 'file' | 'call'> & Partial<Shipment>,
  action: PlannedAction,
): Promise<boolean> {
  const run = (signal?: AbortSignal): Promise<string | undefined> => files.apply(file, action, signal);
  const isFree = action.kind === 'keep' || config.source.features.conditionalRemoves;
  const path = await (isFree || !lease ? run() : lease.command(run));
  if (path === undefined || action.kind === 'delete' || !call.wantsDetails) return path !== undefined;
  // An archive may forbid looking. That is no fault of the action.
  const place = await files.locate(file, path).catch(() => ({ path, isInState: config.mailbox }));
  const filename = config.pattern.relativeName(file.path);
  call.report({ event: 'file-kept', details: { filename, modifiedMs: file.modifiedMs, ...place } });
  return true;
}
