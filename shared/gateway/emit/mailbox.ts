import { randomUUID } from 'node:crypto';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import { checkMaxSize } from '../../envelope/file-message';
import type { FileInfo, Filesystem } from '../../filesystem/filesystem';
import type { Call } from '../call';
import { LazyFilesystem } from '../lazy-filesystem';
import type { State } from '../state';
import { isLive, type ClaimSlot } from './claim';
import { ClaimBook } from './claim-book';
import { ReceiptSlot } from './claim-slots';
import { Downloads } from './downloads';
import { aboutFile, reportLoss, type Sender, type SendOutcome } from './sender';
import { applyAction } from './file-actions';
import { originOf } from './file-event';
import { HeldClaim } from './held-claim';
import { Turn } from './turn';

/** A dead claim shows that a download was cut short, so it must stay until a poll has looked at it. */
const KEEP_DEAD_MS = 3_600_000;
const ADVICE = 'Ask the partner for it again';

/** Takes files from a server that removes them as they are downloaded, into `state`. An emitter sends them on. */
export class Mailbox implements Sender {
  readonly source: LazyFilesystem;
  readonly claims: ClaimBook;
  /** For that emitter, whose source is the downloads. They are whole, so it has nothing to wait for. */
  readonly onwardConfig: EmitterConfig;
  private readonly downloads: Downloads;
  /** It has the onward emitter's receipts. */
  private readonly folder: State;
  private readonly receipts: State;

  constructor(
    readonly config: EmitterConfig,
    state: State,
  ) {
    const folder = (this.folder = state.below(config.name));
    this.source = new LazyFilesystem(config.source, state);
    this.receipts = folder.below('downloading');
    const postAction = { kind: config.postAction.kind === 'delete' ? 'delete' : 'keep' } as const;
    this.claims = new ClaimBook({ ...config, postAction, confirm: 'accepted' }, this.receipts, KEEP_DEAD_MS);
    this.downloads = new Downloads(folder.below('mailbox'), config.source);
    const source = {
      ...config.source,
      features: this.downloads.features,
      open: () => Promise.resolve(this.downloads),
    };
    this.onwardConfig = { ...config, source, settleMs: 0, minAgeMs: 0, doneFile: undefined };
  }

  /** `sent` means that the file is safe in `state`. */
  async send(file: FileInfo, outerCall: Call): Promise<SendOutcome> {
    const { config, claims } = this;
    const call = aboutFile(outerCall, config, file);
    const origin = originOf(config.source, file);
    try {
      const source = await this.source.get();
      return await claims.withSlot(source, file, origin, async (slot) => {
        // A dead claim whose download is whole only lacks its record.
        const isWhole = slot.claim && !isLive(slot.claim) && this.downloads.has(slot.claim.envelopeId);
        const earlier = (isWhole ? slot.claim : claims.accepted(slot, origin))?.envelopeId;
        if (earlier) call.report({ event: 'file-skipped', reason: 'already-sent' });
        const held = new HeldClaim(slot, file, randomUUID(), config.leaseMs);
        const id = earlier ?? (await this.download(source, file, slot, held, call));
        if (typeof id !== 'string') return id;
        // A server that keeps the file after all must not have it downloaded at every poll.
        const current = await source.stat(file.path).catch(() => 'unknown' as const);
        const status = earlier ? 'already-sent' : 'sent';
        if (current === 'unknown' || current?.version === file.version) {
          const turn = new Turn(claims, { slot, file, origin, envelopeId: id, held });
          const mayDelete = current !== 'unknown' && !this.downloads.isInDoubt(id);
          if (config.postAction.kind !== 'delete' || !mayDelete)
            return turn.recordAccepted().then(() => ({ status }));
          try {
            if (!(await turn.take())) return { status };
            await turn.within((signal) => applyAction(source, file, { kind: 'delete' }, { signal }));
          } catch (error) {
            await turn.recordAccepted(error);
            throw error;
          }
          await turn.stop();
        }
        await claims.forget(slot, origin);
        return { status, hasLeft: true };
      });
    } catch (reason) {
      const error = GatewayError.from(reason);
      if (error.code === 'not-found') return { status: 'skipped', missing: 'gone' };
      if (error.code === 'changed') return { status: 'skipped', missing: 'changed' };
      if (error.code !== 'busy') claims.noteSetback(origin);
      call.report({ event: error.temporary ? 'file-deferred' : 'file-failed', error });
      if (error.temporary) throw error;
      return { status: 'failed', error };
    }
  }

  /** Reports the downloads that a crash cut short and that cannot be repeated. */
  async reportLosses(call: Call): Promise<void> {
    for (const { id, name, file } of await this.downloads.withoutContent(call.stop)) {
      const slot = await ReceiptSlot.read(this.receipts, file, originOf(this.config.source, file));
      const { claim } = slot;
      const isClaimed = claim?.envelopeId === id && claim.status === 'sending';
      if (isClaimed && isLive(claim)) continue;
      const wasCutShort = isClaimed && (await this.neverArrived({ ...file, version: name }));
      if (wasCutShort && (await (await this.source.get()).stat(file.path))?.version !== file.version) {
        reportLoss(
          new GatewayError('lost', 'its download was cut short'),
          ADVICE,
          aboutFile(call, this.config, file),
        );
      }
      await this.downloads.forgetIfEmpty(name);
      if (wasCutShort) await slot.forget();
    }
  }

  /**
   * A download may have ended since the listing, and even have been sent. Its sender removes the content, then the
   * description, and then its own receipt. So in this order, one of the three looks finds a trace of that.
   */
  private async neverArrived(download: FileInfo): Promise<boolean> {
    if (await this.downloads.isStored(download.version, 'data')) return false;
    const onward = await ReceiptSlot.read(this.folder, download, originOf(this.config.source, download));
    return !onward.claim && this.downloads.isStored(download.version, 'json');
  }

  /** Resolves to the download's id. It takes no signal, since a download that is given up is a file lost. */
  private async download(
    source: Filesystem,
    file: FileInfo,
    slot: ClaimSlot,
    held: HeldClaim,
    call: Call,
  ): Promise<string | SendOutcome> {
    if (!file.sizeUnknown) checkMaxSize(file.size, this.config.maxSizeBytes);
    if (isLive(slot.claim) || !(await held.take())) {
      throw new GatewayError('busy', `another instance is downloading ${file.path}`);
    }
    const progress = { wasAsked: false, bytes: 0, hasChanged: false };
    const isThere = async (): Promise<boolean> =>
      (await source.stat(file.path).catch(() => file))?.version === file.version;
    const { maxSizeBytes } = this.config;
    async function* content(): AsyncGenerator<Uint8Array> {
      progress.wasAsked = true;
      try {
        // Every byte is kept, even if there are more than the server said.
        for await (const chunk of source.read({ ...file, sizeUnknown: true })) {
          checkMaxSize((progress.bytes += chunk.length), maxSizeBytes);
          yield chunk;
        }
      } catch (error) {
        // The look after the download may fail, or find the next file of that name.
        progress.hasChanged = hasCode(error, 'changed');
        const hasEnded = progress.hasChanged || (!file.sizeUnknown && progress.bytes === file.size);
        if (progress.bytes === 0 || !hasEnded) throw error;
      }
    }
    try {
      const version = await this.downloads.add(held.envelopeId, file, content());
      // A longer file under that name may be this one, whose upload has gone on.
      const next = progress.hasChanged ? await source.stat(file.path).catch(() => undefined) : undefined;
      if (next && (next.sizeUnknown ?? next.size > progress.bytes))
        await this.downloads.hold(held.envelopeId);
      // From here on the file has the origin that it is sent with.
      const origin = originOf(this.config.source, { ...file, version });
      call.report({ event: 'file-downloaded', bytes: progress.bytes, origin });
      return held.envelopeId;
    } catch (error) {
      const mayBeLost = progress.wasAsked && !hasCode(error, 'not-found', 'changed');
      const isLost = mayBeLost && !(await isThere());
      // While the claim stays on record, the next poll looks again at whether the server has the file.
      await held.release(mayBeLost && !isLost).catch(() => undefined);
      if (!isLost) throw error;
      return reportLoss(GatewayError.from(error), ADVICE, call);
    } finally {
      await held.stop();
    }
  }
}
