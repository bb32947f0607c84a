import type { FileInfo } from '../../filesystem/filesystem';

/** A search among all the files begins with this many questions, and each file that it releases earns as many again. */
export const SEARCH_QUESTIONS = 100;
/** A walk from the newest or the oldest file ends after this many answers in a row that release none. */
const WALK_QUESTIONS = 25;
/** What a pass asks if nothing has been delivered. */
export const IDLE_QUESTIONS = 2 * WALK_QUESTIONS + SEARCH_QUESTIONS;

export interface Question {
  file: FileInfo;
  /** To be called if the file waits no longer. */
  onReleased(): void;
}

/** One order in which to ask, for as long as it has questions left. */
interface Route {
  files: Iterator<FileInfo, void>;
  questions: number;
  afterRelease(questions: number): number;
}

/** The files of one listing that the bus has accepted, and not yet delivered. It picks those that are worth a question. */
export class UnconfirmedFiles {
  count = 0;
  private readonly sample: { file: FileInfo; turn: number }[] = [];
  private readonly asked = new Set<FileInfo>();
  private routes: Route[] | undefined;

  /** Of more than `mostFiles`, it holds a random sample. */
  constructor(private readonly mostFiles: () => number) {}

  /** `askedAtMs` is when this instance last asked about the file, if it has. */
  add(file: FileInfo, askedAtMs = 0): void {
    const { length } = this.sample;
    const hasRoom = length < this.mostFiles();
    const at = hasRoom ? length : Math.floor(Math.random() * (this.count + 1));
    this.count++;
    // The fraction has instances that remember nothing ask about different files.
    if (hasRoom || at < length) this.sample[at] = { file, turn: askedAtMs + Math.random() };
  }

  /** Gives no file twice. After undefined, there are more only if a file is released. */
  next(): Question | undefined {
    for (const route of (this.routes ??= this.plan())) {
      while (route.questions > 0) {
        const { done, value: file } = route.files.next();
        if (done) return undefined;
        if (this.asked.has(file)) continue;
        this.asked.add(file);
        route.questions--;
        return { file, onReleased: () => (route.questions = route.afterRelease(route.questions)) };
      }
    }
    return undefined;
  }

  /** The newest go first past files that are stuck, and the oldest when a consumer catches up. Neither pays for the search. */
  private plan(): Route[] {
    const newestFirst = this.sample.map(({ file }) => file).sort((a, b) => b.modifiedMs - a.modifiedMs);
    const walks = [newestFirst, newestFirst.toReversed()].map((files) => ({
      files: files.values(),
      questions: WALK_QUESTIONS,
      afterRelease: () => WALK_QUESTIONS,
    }));
    const afterRelease = (questions: number): number => questions + SEARCH_QUESTIONS;
    return [...walks, { files: this.search(), questions: SEARCH_QUESTIONS, afterRelease }];
  }

  /** By turns, the file that has been left longest, so that none is left for ever, and any file, to find a run of delivered ones. */
  private *search(): Generator<FileInfo, void> {
    const inTurn = this.sample.toSorted((a, b) => a.turn - b.turn).map(({ file }) => file);
    for (const file of inTurn) {
      if (this.asked.has(file)) continue;
      yield file;
      yield inTurn[Math.floor(Math.random() * inTurn.length)] ?? file;
    }
  }
}
