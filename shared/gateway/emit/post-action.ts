import { GatewayError, hasCode, messageOf } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import type { ClaimBook } from './claim-book';
import { Downloads } from './downloads';
import { applyAction, planAction, type PlannedAction } from './file-actions';
import type { SendOutcome } from './sender';
import type { Acceptance, Shipment } from './transmit';
import { Turn } from './turn';

/** Records the acceptance and applies the post-action. The call's signal does not cut it short, since that risks a duplicate. */
export async function runPostAction(
  shipment: Shipment,
  { envelopeId, held }: Acceptance,
  claims: ClaimBook,
): Promise<Pick<SendOutcome, 'error' | 'hasLeft' | 'missing'>> {
  const { config, file, origin, slot } = shipment;
  const turn = new Turn(claims, { slot, file, origin, envelopeId, held });
  const tryToRecord = (failure?: unknown): Promise<void> =>
    turn.recordAccepted(failure).catch(() => undefined);
  try {
    const action = planAction(config.postAction, config, file, envelopeId);
    if (action.kind === 'keep') {
      await turn.recordAccepted();
      await applyAndReport(shipment, action);
      return {};
    }
    // A delete is its own record. A rename takes several steps, so the record goes first.
    const mustRecord = action.kind === 'rename';
    if (config.source.features.exactVersions) {
      if (mustRecord) await tryToRecord();
      await applyAndReport(shipment, action);
    } else {
      if (!(await turn.begin(mustRecord))) return {};
      if (!(await turn.within((signal) => applyAndReport(shipment, action, signal)))) {
        await tryToRecord();
        return { hasLeft: true, missing: 'gone' };
      }
    }
  } catch (cause) {
    if (!hasCode(cause, 'not-found', 'changed')) {
      await tryToRecord(cause);
      const message = `the bus has the file, but its post-action failed: ${messageOf(cause)}`;
      return { error: new GatewayError(GatewayError.from(cause).code, message, { cause }) };
    }
  }
  await turn.stop();
  await claims.forget(slot, origin);
  return { hasLeft: true };
}

/** As `applyAction`, and reports where the file then lies. */
export async function applyAndReport(
  { config, source, file, call }: Pick<Shipment, 'config' | 'source' | 'file' | 'call'>,
  action: PlannedAction,
  signal?: AbortSignal,
): Promise<boolean> {
  let path = file.path;
  const isApplied = await applyAction(source, file, action, { signal, onRenamed: (to) => (path = to) });
  if (!isApplied || action.kind === 'delete' || !call.wantsDetails) return isApplied;
  const isInState = source instanceof Downloads;
  const look = async (): Promise<FileInfo | undefined> =>
    isInState ? source.stored(file) : action.kind === 'keep' ? file : source.stat(path);
  // An archive may forbid looking. That is no fault of the action.
  const kept = await look().catch(() => undefined);
  const filename = config.pattern.relativeName(file.path);
  const { modifiedMs } = file;
  const details = { filename, path: kept?.path ?? path, version: kept?.version, modifiedMs, isInState };
  call.report({ event: 'file-kept', details });
  return true;
}
