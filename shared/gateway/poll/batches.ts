import { sleep } from '../../common/deadline';
import { FlightBudget } from '../../common/flight-budget';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { Location } from '../../config/location';
import { CLOCK_TOLERANCE_MS, type FileInfo, type ListingProblem } from '../../filesystem/filesystem';
import { baseName } from '../../filesystem/support/paths';
import { isTemporaryName } from '../../filesystem/support/temporary-files';
import type { Sender } from '../emit/sender';
import { OriginSet } from '../emit/origin-set';
import type { WaitReason } from '../events';
import type { PollTime } from './poll-time';
import { pathKey, Survey, type Pruner } from './survey';
import { UnconfirmedFiles } from './unconfirmed-files';

/** How many files are held in memory. A larger source is listed again for each batch. */
const BATCH_FILES = 20_000;
const MAX_LISTED_FILES = 1_000_000;
/** Roughly what a listed file costs. The passes under way share room for five whole batches. */
const FILE_BYTES = 512;
const budget = new FlightBudget(5 * BATCH_FILES * FILE_BYTES);

export interface Batch {
  /** In order, and unchanged across the `settle` wait. */
  ready: FileInfo[];
  waiting: Map<FileInfo, WaitReason>;
  /** Only the first batch has any. */
  unconfirmed: UnconfirmedFiles;
  /** How many come after this batch. */
  later: number;
}

export interface Scan extends Pruner {
  emitter: Sender;
  /** Whether a path that the source matches is this emitter's to send. */
  owns(path: string): boolean;
  onProblem(problem: Partial<ListingProblem> & { error: GatewayError }): void;
  onListed?: (file: FileInfo) => void;
  time?: PollTime;
  /** No `settle` wait is begun that would end after the poll's time. Its files are left for the next poll. */
  settlesInTime?: boolean;
}

/** Runs one step within the poll's time. `location` is blamed if it takes too long, and is by default the source. */
export function bounded<T>(scan: Scan, step: (scan: Scan) => Promise<T>, location?: Location): Promise<T> {
  if (!scan.time) return step(scan);
  return scan.time.bound(
    (signal, onProgress) => step({ ...scan, signal, onProgress }),
    scan.signal,
    location,
  );
}

interface Candidate {
  file: FileInfo;
  /** Files with a lower one go first, whatever the `order`. */
  turn: number;
}

/** Streams a source's unsent files in order, in memory that does not depend on how many there are. */
export async function* batchesOf(scan: Scan, mostFiles = BATCH_FILES): AsyncGenerator<Batch> {
  budget.enter();
  try {
    yield* batchesWithin(scan, () => Math.min(mostFiles, Math.floor(budget.shareBytes / FILE_BYTES)));
  } finally {
    budget.leave();
  }
}

async function* batchesWithin(scan: Scan, batchFiles: () => number): AsyncGenerator<Batch> {
  const { config, claims } = scan.emitter;
  const survey = new Survey(claims);
  const { isSettled } = claims.place;
  const report = (error: unknown): void => scan.onProblem({ error: GatewayError.from(error) });
  const readState = (read: (scan: Scan) => Promise<void>): Promise<void> =>
    bounded(scan, read, config.state).catch((error: unknown) => {
      // Otherwise each file finds out for itself, and says so.
      if (config.postAction.kind === 'keep' || scan.signal?.aborted || hasCode(error, 'timeout')) throw error;
    });
  await readState((inTime) => survey.readState(inTime));
  let after: Candidate | undefined;
  for (;;) {
    const { candidates, unconfirmed, later } = await bounded(scan, (inTime) =>
      firstInOrder(inTime, survey, after, batchFiles),
    );
    const files = candidates.map(({ file }) => file);
    if (!after && files.length > 0 && !config.source.features.exactVersions)
      await readState((inTime) => survey.catchUp(files, inTime));
    if (!after && isSettled && survey.hasLeftovers) await pruneRecords(scan, survey).catch(report);
    after = candidates.at(-1);
    const waiting = new Map(files.map((file) => [file, reasonToWait(scan, file) ?? 'changing']));
    const ready = await settled(
      scan,
      [...waiting.keys()].filter((file) => waiting.get(file) === 'changing'),
    );
    for (const file of ready) waiting.delete(file);
    yield { ready, waiting, unconfirmed, later };
    if (later === 0) return;
  }
}

/** Streams the files that the source matches, and that `wanted` wants. */
export function listSource(scan: Scan, wanted?: (path: string) => boolean): AsyncGenerator<FileInfo> {
  const { pattern } = scan.emitter.config;
  return listFolders(
    scan,
    (path) =>
      (wanted?.(path) ?? true) &&
      pattern.matches(path) &&
      !isTemporaryName(baseName(path)) &&
      scan.owns(path),
  );
}

/** Those of `files` that a new listing shows at the same version. */
export async function stillListed(scan: Scan, files: FileInfo[]): Promise<FileInfo[]> {
  if (files.length === 0) return [];
  const unconfirmed = new Map(files.map(({ path, version }) => [path, version]));
  await bounded(scan, async (inTime) => {
    for await (const { path, version } of listSource(inTime, (path) => unconfirmed.has(path))) {
      if (unconfirmed.get(path) === version) unconfirmed.delete(path);
    }
  });
  return files.filter(({ path }) => !unconfirmed.has(path));
}

async function* listFolders(scan: Scan, accept: (path: string) => boolean): AsyncGenerator<FileInfo> {
  const { pattern } = scan.emitter.config;
  const listing = scan.emitter.files.list(pattern.directory, {
    descend: (directory) => {
      scan.onProgress?.();
      return pattern.mayContain(directory);
    },
    wantsTree: (directory) => pattern.spansTree(directory),
    accept: (path) => {
      scan.onProgress?.();
      return accept(path);
    },
    signal: scan.signal,
  });
  for await (const entry of listing) {
    if ('error' in entry) scan.onProblem(entry);
    else yield entry;
  }
}

async function firstInOrder(
  scan: Scan,
  survey: Survey,
  after: Candidate | undefined,
  batchFiles: () => number,
): Promise<{ candidates: Candidate[]; unconfirmed: UnconfirmedFiles; later: number }> {
  const { config } = scan.emitter;
  const compare = comparison(config);
  const candidates: Candidate[] = [];
  const unconfirmed = new UnconfirmedFiles(batchFiles);
  let count = 0;
  let cutOff: Candidate | undefined;
  const trim = (): void => {
    candidates.sort(compare).splice(batchFiles());
    cutOff = candidates.at(-1);
  };
  for await (const file of listSource(scan)) {
    scan.onListed?.(file);
    const { turn, isUnconfirmed } = survey.see(file) ?? {};
    if (isUnconfirmed && !after) unconfirmed.add(file, turn);
    if (turn === undefined || isUnconfirmed || (after && compare({ file, turn }, after) <= 0)) continue;
    if (count === MAX_LISTED_FILES) {
      const message = `more than ${MAX_LISTED_FILES} files wait to be sent, and the rest are left for later`;
      scan.onProblem({ path: config.pattern.directory, error: new GatewayError('too-large', message) });
      break;
    }
    count++;
    if (cutOff && compare({ file, turn }, cutOff) > 0) continue;
    if (candidates.push({ file, turn }) >= batchFiles() * 1.25) trim();
  }
  trim();
  return { candidates, unconfirmed, later: count - candidates.length };
}

/**
 * A record that goes too soon has its file sent again. So it takes a second listing, which must be whole, and
 * which also shows the files that the pattern no longer matches.
 */
async function pruneRecords(scan: Scan, survey: Survey): Promise<void> {
  const present = new OriginSet();
  const gaps: unknown[] = [];
  const onProblem: Scan['onProblem'] = ({ error }) => error.code === 'bad-name' || gaps.push(error);
  const { config, claims } = scan.emitter;
  await bounded({ ...scan, onProblem }, async (inTime) => {
    for await (const file of listFolders(inTime, () => true)) {
      present.add(claims.originOf(file));
      present.add(pathKey(file.path));
    }
  });
  await bounded(scan, (inTime) => survey.prune(present, gaps.length === 0, inTime), config.state);
}

export function reasonToWait(scan: Scan, { path, modifiedMs }: FileInfo): WaitReason | undefined {
  const { minAgeMs, source, pattern } = scan.emitter.config;
  if (pattern.isUnfinished(path)) return 'unfinished';
  const ageMs = Date.now() - modifiedMs;
  if (minAgeMs > 0 && ageMs < -CLOCK_TOLERANCE_MS) {
    const setting = `${source.address.setting}.time-zone`;
    const advice = 'time-zone' in source.options ? `. If the server reports local times, set ${setting}` : '';
    const message = `its time, ${new Date(modifiedMs).toISOString()}, is in the future, so min-age holds it back${advice}`;
    scan.onProblem({ path, error: new GatewayError('config', message, { setting }) });
  }
  return minAgeMs > 0 && ageMs < minAgeMs ? 'too-young' : undefined;
}

async function settled(scan: Scan, files: FileInfo[]): Promise<FileInfo[]> {
  const { settleMs } = scan.emitter.config;
  if (files.length === 0 || settleMs === 0) return files;
  if (scan.settlesInTime && scan.time && settleMs > scan.time.leftMs) return [];
  await sleep(settleMs, scan.signal);
  return stillListed(scan, files);
}

/** One file at a time promises the order, so there a file that failed keeps its place. */
export function comparison({ order, concurrency }: EmitterConfig): (a: Candidate, b: Candidate) => number {
  const byText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);
  return (a, b) =>
    (concurrency > 1 && a.turn - b.turn) ||
    (order === 'oldest' && a.file.modifiedMs - b.file.modifiedMs) ||
    byText(a.file.path, b.file.path) ||
    byText(a.file.version, b.file.version);
}
