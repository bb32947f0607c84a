import { setMaxListeners } from 'node:events';
import * as v from 'valibot';
import { Deadline } from '../../common/deadline';
import { Semaphore } from '../../common/semaphore';
import type { FileInfo } from '../../filesystem/filesystem';
import { baseName } from '../../filesystem/support/paths';
import type { State } from '../state';

const FOLDERS = Array.from({ length: 16 }, (_, digit) => digit.toString(16));
const INTERVAL_MS = 3_600_000;
/** A round that runs out of time is taken up again this soon. */
const RESUME_MS = 60_000;
const TIME_LIMIT_MS = 5000;
const MAX_FILES_PER_FOLDER = 1000;
/** A server's listing may be in another time zone than its other answers. */
const CLOCK_MARGIN_MS = 86_400_000;

const TimeSchema = v.object({ atMs: v.number() });

/**
 * Records that count for a time, in sixteen folders. One that goes too soon could have a file paid twice, so it must
 * be old by the storage's clock as well as by ours. Where the storage tells no time, ours decides.
 */
export class Retention {
  private dueAtMs = 0;

  constructor(
    private readonly records: State,
    private readonly keepMs: number,
  ) {}

  /** `name` starts with a hex digit. */
  folderOf(name: string): State {
    return this.records.below(name.charAt(0));
  }

  /** `atMs` is the time that the record itself gives. */
  async hasExpired(name: string, atMs: number, storageNow = () => this.records.now()): Promise<boolean> {
    if (Date.now() - atMs <= this.keepMs) return false;
    const stored = await this.folderOf(name).stat(name);
    return !stored || stored.modifiedMs <= 0 || (await storageNow()) - stored.modifiedMs > this.keepMs;
  }

  /** Removes the expired records, a few seconds' work at a time. */
  async pruneIfDue(signal?: AbortSignal): Promise<void> {
    if (Date.now() < this.dueAtMs) return;
    this.dueAtMs = Date.now() + Math.min(RESUME_MS, this.keepMs);
    const deadline = new Deadline('pruning old records', TIME_LIMIT_MS, signal);
    setMaxListeners(0, deadline.signal);
    const [listings, removals] = [new Semaphore(4), new Semaphore(8)];
    let asking: Promise<number> | undefined;
    const storageNow = (): Promise<number> => (asking ??= this.records.now());
    const prune = async (folder: State): Promise<boolean> => {
      const old = await this.oldRecords(folder, storageNow, deadline.signal);
      await Promise.all(old.map((record) => removals.run(() => folder.remove(record), deadline.signal)));
      return old.length < MAX_FILES_PER_FOLDER;
    };
    // The order is random, so that short rounds do not always reach the same folders.
    const start = Math.floor(Math.random() * FOLDERS.length);
    const rounds = await Promise.allSettled(
      [...FOLDERS.slice(start), ...FOLDERS.slice(0, start)].map((name) =>
        listings.run(() => prune(this.folderOf(name)), deadline.signal),
      ),
    );
    deadline.dispose();
    const failure = rounds.find((round) => round.status === 'rejected');
    if (failure && !deadline.signal.aborted) throw failure.reason;
    if (rounds.every((round) => round.status === 'fulfilled' && round.value)) {
      this.dueAtMs = Date.now() + Math.min(INTERVAL_MS, this.keepMs);
    }
  }

  private async oldRecords(
    folder: State,
    storageNow: () => Promise<number>,
    signal: AbortSignal,
  ): Promise<FileInfo[]> {
    const { exactVersions } = folder.filesystem.location.features;
    const old: FileInfo[] = [];
    const candidates: FileInfo[] = [];
    for await (const record of folder.list((path) => /\.\d+\.json$/.test(path), signal)) {
      const seemsOld = Date.now() - record.modifiedMs > this.keepMs;
      if (seemsOld && candidates.push(record) === MAX_FILES_PER_FOLDER) break;
    }
    for (const record of candidates) {
      if (signal.aborted) break;
      const name = baseName(record.path);
      const overMs = record.modifiedMs > 0 ? (await storageNow()) - record.modifiedMs - this.keepMs : 0;
      const marginMs = exactVersions ? 0 : CLOCK_MARGIN_MS;
      const { atMs = Infinity } =
        (Math.abs(overMs) < marginMs && (await folder.cell(name, TimeSchema).read())) || {};
      if (overMs > marginMs || (await this.hasExpired(name, atMs, storageNow))) old.push(record);
    }
    return old;
  }
}
