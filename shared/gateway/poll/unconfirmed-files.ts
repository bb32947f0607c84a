import type { FileInfo } from '../../filesystem/filesystem';

/** How many a pass holds in memory. Of more, it holds a random sample. */
const MAX_SAMPLE_FILES = 20_000;
/** A pass stops asking the bus after this many answers that change nothing. */
export const MAX_IDLE_QUESTIONS = 100;
const NEWEST_FIRST = MAX_IDLE_QUESTIONS / 4;

/** The files of one listing that the bus has accepted, and not yet delivered. */
export class UnconfirmedFiles {
  count = 0;
  private readonly sample: { file: FileInfo; turn: number }[] = [];

  /** `askedAtMs` is when this instance last asked about the file, if it has. */
  add(file: FileInfo, askedAtMs = 0): void {
    const at = ++this.count <= MAX_SAMPLE_FILES ? this.sample.length : Math.floor(Math.random() * this.count);
    // The fraction has instances that remember nothing ask about different files.
    if (at < MAX_SAMPLE_FILES) this.sample[at] = { file, turn: askedAtMs + Math.random() };
  }

  /** The newest, which are the likeliest to have news, and then those not asked about for longest. */
  inTurn(): FileInfo[] {
    const byAge = this.sample.toSorted((a, b) => b.file.modifiedMs - a.file.modifiedMs);
    const others = byAge.splice(NEWEST_FIRST).sort((a, b) => a.turn - b.turn);
    return [...byAge, ...others].map(({ file }) => file);
  }
}
