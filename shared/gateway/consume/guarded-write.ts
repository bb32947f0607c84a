import { readToEnd } from '../../common/chunks';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { IncomingFile } from '../../envelope/file-message';
import type { Filesystem, WriteOptions } from '../../filesystem/filesystem';
import { joinPath, parentOf } from '../../filesystem/support/paths';
import { uploadTaken } from '../../filesystem/support/write-whole';
import type { ContentId } from './content-id';
import { discardWrite, type Intent } from './intent';
import type { Newest } from './newest';
import type { Once, OnceRecord } from './once';
import type { Placed } from './placement';

/** Thrown through a write to call it off, with the outcome that takes its place. */
class CalledOff extends GatewayError {
  constructor(readonly outcome: Placed) {
    super('cancelled', `${outcome.path} is not to be written`);
  }
}

export interface Guards {
  once?: Once;
  newest?: Newest;
  contentId?: ContentId;
}

/** One file's way into the target under `once` and `if-exists: newer`, which both act just before it appears. */
export class GuardedWrite {
  readonly file: IncomingFile;
  private readonly modifiedMs: number | undefined;
  private readonly seen = { wasAsked: false };
  /** The earlier write by which the file appeared, if there was one. */
  private earlier: OnceRecord | undefined;

  constructor(
    { header, content }: IncomingFile,
    private readonly target: Filesystem,
    private readonly guards: Guards,
  ) {
    const { seen } = this;
    async function* watched(): AsyncGenerator<Uint8Array> {
      seen.wasAsked = true;
      yield* content;
    }
    this.file = { header, content: watched() };
    const modifiedMs = typeof header.modified === 'string' ? Date.parse(header.modified) : NaN;
    this.modifiedMs = Number.isNaN(modifiedMs) ? undefined : modifiedMs;
  }

  /** `place` writes `file` through `write`. `mark` writes the marker, and is called at most once for the file. */
  async run(
    path: string,
    place: () => Promise<Placed>,
    mark?: (placed: Placed) => Promise<void>,
  ): Promise<Placed> {
    const { once, newest } = this.guards;
    let placed: Placed;
    if ((this.earlier = await once?.findEarlier())) placed = await this.asRepeat(this.earlier);
    else if (newest && !(await newest.isBehind(this.modifiedMs))) placed = { status: 'outdated', path };
    else
      placed = await place().catch((error: unknown) =>
        error instanceof CalledOff ? error.outcome : Promise.reject(error as Error),
      );
    if (placed.status === 'skipped' || placed.status === 'outdated' || this.earlier?.status === 'done')
      return placed;

    const record = this.earlier ?? { ...this.intentAt(placed.path, false), content: this.content };
    // A rival may have finished our write meanwhile, marker and all.
    if (mark && !(await once?.isDone())) {
      await once?.record(record, 'appeared');
      await mark(placed);
    }
    await once?.record(record, 'done');
    // Last, so that a retry after a failure is still let in, and writes the marker.
    await newest?.noteAppeared();
    return placed;
  }

  /** Stands in for `Filesystem.write`. */
  async write(path: string, content: AsyncIterable<Uint8Array>, options: WriteOptions): Promise<void> {
    const { once, newest } = this.guards;
    const { target } = this;
    const made: { intent?: Intent } = {};
    const beforePublish = async (ticket?: string): Promise<void> => {
      // A temporary file that the server hides or has collected would later pass for one that was renamed.
      const isPart = ticket !== undefined && !target.features.wholeUploads;
      if (isPart && !(await target.stat(joinPath(parentOf(path), ticket)))) throw uploadTaken(path);
      const intent = (made.intent = { ...this.intentAt(path, options.replace !== false), ticket });
      if ((this.earlier = await once?.intend(intent, this.content)))
        throw new CalledOff(await this.asRepeat(this.earlier));
      if (newest && !(await newest.admit(intent))) throw new CalledOff({ status: 'outdated', path });
    };
    try {
      // Under its real name, a file can be collected from its first byte on.
      const isInPlace = options.tempName === false && !target.features.wholeUploads;
      if (isInPlace) await beforePublish();
      await target.write(path, content, isInPlace ? options : { ...options, beforePublish });
    } catch (error) {
      // Without a ticket, the intent makes each replay say the same, and write nothing.
      if (!made.intent && hasCode(error, 'uncertain'))
        await once?.intend(this.intentAt(path, false)).catch(() => undefined);
      if (!made.intent) throw error;
      const isPartGone = made.intent.ticket !== undefined && hasCode(error, 'uncertain') && !this.earlier;
      if (isPartGone && (await once?.wasWithdrawn()))
        throw new GatewayError('busy', `another writer has called off this write of ${path}`);
      if (isPartGone && (await newest?.wasOvertaken(made.intent)) && (!once || (await once.mayBeFinished())))
        return;
      // No record names this write, or none that takes a missing temporary file for a renamed one.
      if (!once || this.earlier) await discardWrite(target, made.intent).catch(() => undefined);
      else if (await once.recover(error, this.seen.wasAsked, error instanceof CalledOff)) return;
      throw error;
    }
  }

  private async asRepeat({ path, content }: OnceRecord): Promise<Placed> {
    await readToEnd(this.file.content);
    if (content !== undefined && this.content !== undefined && content !== this.content) {
      const message = `a file with this origin, but other content, was already written as ${path}. Ask the sender which one counts`;
      throw new GatewayError('uncertain', message);
    }
    return { status: this.guards.once?.hasFinishedEarlier ? 'written' : 'identical', path };
  }

  private get content(): string | undefined {
    return this.guards.contentId?.value;
  }

  private intentAt(path: string, replace: boolean): Intent {
    return { path, replace, modifiedMs: this.modifiedMs, atMs: Date.now() };
  }
}
