import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode, messageOf } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import { checkMaxSize } from '../../envelope/file-message';
import type { FileInfo } from '../../filesystem/filesystem';
import { CONTENT_FAULTS } from '../../transform/transform';
import type { XbusClient } from '../../xbus/client';
import { askDelivery } from '../../xbus/envelope-state';
import { about, type Call } from '../call';
import { Checksum } from '../checksum';
import type { SkipReason } from '../events';
import { LazyFilesystem } from '../lazy-filesystem';
import type { State } from '../state';
import type { Claim } from './claim';
import { ClaimBook } from './claim-book';
import { isDelivered, troubleOf } from './confirmation';
import { planAction } from './file-actions';
import { originOf } from './file-event';
import { applyAndReport, runPostAction } from './post-action';
import { aboutFile, reportLoss, type Sender, type SendOutcome } from './sender';
import {
  claimAndTransmit,
  type Acceptance,
  type Download,
  type SendOptions,
  type Shipment,
} from './transmit';

/** Sends the files of one source under the delivery rules, for the bucket trigger and the poller alike. */
export class Emitter implements Sender {
  readonly source: LazyFilesystem;
  readonly claims: ClaimBook;

  constructor(
    readonly config: EmitterConfig,
    private readonly bus: XbusClient,
    state: State | undefined,
  ) {
    this.source = new LazyFilesystem(config.source, state);
    this.claims = new ClaimBook(config, state?.below(config.name));
  }

  async send(file: FileInfo, outerCall: Call, options: SendOptions = {}): Promise<SendOutcome> {
    const { config, bus, claims } = this;
    const call = aboutFile(outerCall, config, file);
    const origin = originOf(config.source, file);
    const known = claims.setbacks.get(origin)?.content;
    if (config.pattern.isUnfinished(file.path)) {
      call.report({ event: 'file-waiting', reason: 'unfinished', modifiedMs: file.modifiedMs });
      return { status: 'waiting' };
    }
    if (known === 'empty' || (config.skipEmpty && file.size === 0 && this.isExact))
      return this.skip('empty', call);
    if (known) return this.fail(file, known, call);
    const download: Download = { wasOpened: false, bytes: 0, isEmpty: false };
    if (call.wantsDetails) download.checksum = new Checksum();
    try {
      const source = await this.source.get();
      // The connection opens during the claim, and its closing does not hold up the post-action.
      const outcome = await bus.hold(() =>
        claims.withSlot(source, file, origin, (slot) =>
          this.ship({ bus, config, source, file, origin, slot, download, call, options }),
        ),
      );
      if (outcome.isUnconfirmed) claims.noteSetback(origin);
      else claims.setbacks.delete(origin);
      return outcome;
    } catch (error) {
      return await this.judge(GatewayError.from(error), { file, origin, download, call });
    }
  }

  /** For an unconfirmed file that has been removed or replaced. Resolves to true once its end has been reported. */
  async hasEnded(
    { envelopeId, path, sentMs = 0, reported }: Claim,
    origin: string,
    outerCall: Call,
  ): Promise<boolean> {
    const { report } = about(outerCall, { file: path, origin, envelopeId });
    const delivery = await askDelivery(this.bus, this.config, envelopeId, outerCall.stop);
    const durationMs = Date.now() - sentMs;
    const trouble = troubleOf(
      delivery,
      durationMs >= this.config.confirmTimeoutMs,
      'The file has since left its source',
    );
    if (delivery.status === 'done') report({ event: 'file-delivered', durationMs });
    else if (trouble && trouble.event !== reported) report(trouble);
    return delivery.status === 'done' || trouble !== undefined;
  }

  private get isExact(): boolean {
    return this.config.source.features.exactVersions;
  }

  /** Decides what a failed send means for the file. */
  private async judge(
    error: GatewayError,
    { file, origin, download, call }: Pick<Shipment, 'file' | 'origin' | 'download' | 'call'>,
  ): Promise<SendOutcome> {
    const { claims, config } = this;
    if (download.isEmpty) {
      claims.noteSetback(origin, 'empty');
      return this.skip('empty', call);
    }
    if (error.code === 'changed') return this.skip('changed', call);
    if (download.isLost) {
      return reportLoss(
        error,
        `If this server removes a file as it is downloaded, set mailbox: true for ${config.name}`,
        call,
      );
    }
    if (error.code === 'not-found') return this.skip('gone', call);
    const isOfContent = download.wasOpened && hasCode(error, 'too-large', 'corrupt', ...CONTENT_FAULTS);
    if (error.code !== 'busy') claims.noteSetback(origin, isOfContent ? error : undefined);
    if (!error.temporary) return this.fail(file, error, call);
    call.report({ event: 'file-deferred', error });
    throw error;
  }

  private skip(reason: SkipReason, { report }: Call): SendOutcome {
    if (!this.isExact && (reason === 'gone' || reason === 'changed'))
      return { status: 'skipped', missing: reason };
    report({ event: 'file-skipped', reason });
    return { status: 'skipped' };
  }

  /** Claim, read, transform and envelope, unless that is on record. Then confirm, and the post-action. */
  private async ship(shipment: Shipment): Promise<SendOutcome> {
    const { config, file, origin, slot, call } = shipment;
    const startMs = Date.now();
    let acceptance: Acceptance | undefined = this.claims.accepted(slot, origin);
    if (!acceptance) {
      if (!file.encoded && !file.sizeUnknown) checkMaxSize(file.size, config.maxSizeBytes);
      planAction(config.postAction, config, file, randomUUID());
      acceptance = await claimAndTransmit(shipment);
    }
    const { envelopeId, bytes } = acceptance;
    const outcome = { status: bytes === undefined ? 'already-sent' : 'sent', envelopeId, bytes } as const;
    const needsConfirming =
      config.confirm === 'delivered' && this.claims.accepted(slot, origin)?.status !== 'accepted';
    const filename = config.pattern.relativeName(file.path);
    const details = { filename, ...shipment.download.checksum?.details, atMs: Date.now() };
    const reportSent = (): void => {
      if (bytes !== undefined)
        call.report({ event: 'file-sent', bytes, durationMs: Date.now() - startMs, envelopeId, details });
      else if (!needsConfirming) call.report({ event: 'file-skipped', reason: 'already-sent', envelopeId });
    };

    if (needsConfirming) {
      reportSent();
      if (!(await this.confirm(shipment, acceptance, startMs))) return { ...outcome, isUnconfirmed: true };
      // The mark has ended the sender's claim, or may have, if its reply was lost.
      acceptance = { envelopeId };
    } else if (bytes !== undefined) shipment.options.onAccepted?.();
    const ending = await runPostAction(shipment, acceptance, this.claims);
    if (shipment.options.isUnconfirmed)
      await this.claims.indexAsUnconfirmed(slot, origin, false).catch(() => undefined);
    // Whoever reads this event may take the post-action to be over.
    if (!needsConfirming) reportSent();
    if (ending.error) call.report({ event: 'post-action-failed', error: ending.error, envelopeId });
    return { ...outcome, ...ending };
  }

  /** Marks the file, and resolves to whether it has been delivered. */
  private async confirm(
    shipment: Shipment,
    { envelopeId, bytes, held }: Acceptance,
    sentMs: number,
  ): Promise<boolean> {
    const { file, origin, slot, call, options } = shipment;
    const { claims } = this;
    const claim: Claim = claims.accepted(slot, origin) ?? {
      version: file.version,
      envelopeId,
      status: 'unconfirmed',
      expiresMs: 0,
      path: file.path,
      sentMs,
    };
    await held?.stop();
    await claims
      .record(slot, origin, () => claim)
      .catch((cause: unknown) => {
        // A rival may have seen the delivery already, and removed the file.
        if (hasCode(cause, 'not-found', 'changed')) return;
        const message = `the bus has the file, but that could not be recorded: ${messageOf(cause)}`;
        call.report({
          event: 'post-action-failed',
          error: new GatewayError(GatewayError.from(cause).code, message),
          envelopeId,
        });
      });
    const mayWait = bytes !== undefined && (options.mayWait?.() ?? true);
    if (await isDelivered(shipment, claims, claim, bytes === undefined ? 'ask' : mayWait ? 'wait' : 'leave'))
      return true;
    // Without the index the next poll only takes longer, and writes it.
    if (!options.isUnconfirmed) await claims.indexAsUnconfirmed(slot, origin, true).catch(() => undefined);
    return false;
  }

  private async fail(file: FileInfo, error: GatewayError, call: Call): Promise<SendOutcome> {
    const { report } = call;
    report({ event: 'file-failed', error });
    try {
      const action = planAction(this.config.onFailure, this.config, file, randomUUID());
      const isApplied =
        action.kind !== 'keep' &&
        (await applyAndReport({ config: this.config, source: await this.source.get(), file, call }, action));
      return { status: 'failed', error, hasLeft: isApplied };
    } catch (cause) {
      const message = `Cannot apply on-failure: ${messageOf(cause)}`;
      const failure = new GatewayError(GatewayError.from(cause).code, message, { cause });
      report({ event: 'on-failure-failed', error: failure });
      if (failure.temporary) throw failure;
      return { status: 'failed', error };
    }
  }
}
