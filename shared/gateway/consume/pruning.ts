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
/** A server's clock, or its time zone, may be off by this much. */
const CLOCK_MARGIN_MS = 86_400_000;

const TimeSchema = v.object({ atMs: v.number() });

/** Removes the records of `once` that are older than `once-for`, a few seconds' work at a time. */
export class Pruning {
  private dueAtMs = 0;

  constructor(
    private readonly records: State,
    private readonly keepMs: number,
  ) {}

  async runIfDue(signal?: AbortSignal): Promise<void> {
    if (Date.now() < this.dueAtMs) return;
    this.dueAtMs = Date.now() + Math.min(RESUME_MS, this.keepMs);
    const deadline = new Deadline('pruning old records', TIME_LIMIT_MS, signal);
    setMaxListeners(0, deadline.signal);
    const [listings, removals] = [new Semaphore(4), new Semaphore(8)];
    const prune = async (folder: State): Promise<boolean> => {
      const old = await this.oldRecords(folder, deadline.signal);
      await Promise.all(old.map((record) => removals.run(() => folder.remove(record), deadline.signal)));
      return old.length < MAX_FILES_PER_FOLDER;
    };
    // The order is random, so that short rounds do not always reach the same folders.
    const start = Math.floor(Math.random() * FOLDERS.length);
    const rounds = await Promise.allSettled(
      [...FOLDERS.slice(start), ...FOLDERS.slice(0, start)].map((name) =>
        listings.run(() => prune(this.records.below(name)), deadline.signal),
      ),
    );
    deadline.dispose();
    const failure = rounds.find((round) => round.status === 'rejected');
    if (failure && !deadline.signal.aborted) throw failure.reason;
    if (rounds.every((round) => round.status === 'fulfilled' && round.value)) {
      this.dueAtMs = Date.now() + Math.min(INTERVAL_MS, this.keepMs);
    }
  }

  private async oldRecords(folder: State, signal: AbortSignal): Promise<FileInfo[]> {
    const { exactVersions } = folder.filesystem.location.features;
    const cutOffMs = Date.now() - this.keepMs;
    const candidates: FileInfo[] = [];
    for await (const record of folder.list((path) => /\.\d+\.json$/.test(path), signal)) {
      if (record.modifiedMs < cutOffMs && candidates.push(record) === MAX_FILES_PER_FOLDER) break;
    }
    const old: FileInfo[] = [];
    for (const record of candidates) {
      if (signal.aborted) break;
      // A record that goes too soon could have a file paid twice, so a doubtful time is checked against its own.
      const isSure =
        exactVersions || (record.modifiedMs > 0 && record.modifiedMs < cutOffMs - CLOCK_MARGIN_MS);
      if (
        isSure ||
        ((await folder.cell(baseName(record.path), TimeSchema).read())?.atMs ?? Infinity) < cutOffMs
      )
        old.push(record);
    }
    return old;
  }
}
