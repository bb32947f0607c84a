import { accepts, codePoint, type Segment, type Token } from './glob';
import { advance, END, SLASH, type Step, stepsBelow, takes } from './glob-steps';
import type { Pattern } from './pattern';

/** Tried first, and between them they start each run of characters that a dot or a slash ends. */
const USUAL_CHARACTERS = Array.from('x0. ', codePoint);

/** What a pattern matches below one directory. */
export interface View {
  pattern: Pattern;
  /** As the pattern spells it: empty, or ending in a slash. */
  directory: string;
  /** Those below the pattern's own directory. */
  segments: Segment[];
  wanted: Step[];
  /** One list for each exclusion. */
  excluded: Step[][];
}

/** The work that searches may still do. Exclusions can make one take exponential time. */
export interface Budget {
  left: number;
}

/** `below` counts from the pattern's directory, and is empty or ends in a slash. */
export function viewOf(pattern: Pattern, below: string): View {
  const directory = (pattern.directory === '' ? '' : `${pattern.directory}/`) + below;
  return {
    pattern,
    directory,
    segments: pattern.parsed.segments.slice(
      pattern.directory === '' ? 0 : pattern.directory.split('/').length,
    ),
    wanted: stepsBelow(pattern.parsed, directory),
    excluded: pattern.exclusions.map(({ glob, fromRoot }) => stepsBelow(glob, fromRoot ? directory : below)),
  };
}

/** A name below their directory that both would send. Undefined if there is none, or once the budget is spent. */
export function commonName(a: View, b: View, budget: Budget): string | undefined {
  if (plainlyDiffer(a, b)) return undefined;
  const isCommon = (name: string): boolean =>
    [a, b].every(
      ({ pattern, directory }) => pattern.matches(directory + name) && !pattern.isUnfinished(name),
    );
  // Most exclusions are beside the point, so each joins the search only once it has ruled a name out.
  for (const avoided: Step[] = []; ;) {
    const name = search(a.wanted, b.wanted, avoided, budget);
    if (name === undefined) return undefined;
    const exclusion = [...a.excluded, ...b.excluded].find((steps) => leadsToEnd(steps, name, budget));
    if (!exclusion) return [...examplesOf(a), ...examplesOf(b), name].find(isCommon);
    avoided.push(...exclusion);
  }
}

/** They read better than the shortest name. */
function examplesOf({ pattern, directory }: View): string[] {
  return pattern
    .examples()
    .flatMap((path) => (path.startsWith(directory) ? path.slice(directory.length) : []));
}

/** Tells most globs apart without a search, by the names that lie equally far from the end. */
function plainlyDiffer(a: View, b: View): boolean {
  for (let back = 1; ; back++) {
    const [ours = '**', theirs = '**'] = [a.segments.at(-back), b.segments.at(-back)];
    if (ours === '**' || theirs === '**') return false;
    if (differBeforeStar(ours, theirs, 0, 1) || differBeforeStar(ours, theirs, -1, -1)) return true;
  }
}

function differBeforeStar(ours: Token[], theirs: Token[], first: number, direction: number): boolean {
  for (let at = first; ; at += direction) {
    const [one, other] = [ours.at(at) ?? '*', theirs.at(at) ?? '*'];
    if (one === '*' || other === '*') return false;
    if (typeof one === 'number' ? !accepts(other, one) : typeof other === 'number' && !accepts(one, other))
      return true;
  }
}

function leadsToEnd(steps: Step[], path: string, budget: Budget): boolean {
  const characters = Array.from(path, codePoint);
  const last = characters.reduce((now, character) => {
    budget.left -= now.length;
    return budget.left < 0 ? [] : advance(now, character, false);
  }, steps);
  return last.includes(END);
}

/** Breadth first, for a path that leads `a` and `b` to their ends, and none of `avoided`. */
function search(a: Step[], b: Step[], avoided: Step[], budget: Budget): string | undefined {
  // `dots` is the last name so far while it is "", "." or "..", none of which names a file.
  const queue = [{ a, b, avoided, path: '', dots: '' as string | undefined }];
  const seen = new Set<string>();
  for (const { a, b, avoided, path, dots } of queue) {
    if (dots === undefined && a.includes(END) && b.includes(END) && !avoided.includes(END)) return path;
    for (const [one, other] of a.flatMap((one) => b.map((other) => [one, other] as const))) {
      for (const character of charactersFor(one, other, avoided, budget)) {
        if (budget.left < 0) return undefined;
        budget.left -= 1 + sizeOf(one) + sizeOf(other);
        if (!takes(one, character, dots === '') || !takes(other, character, dots === '')) continue;
        if (character === SLASH && dots !== undefined) continue;
        const text = String.fromCodePoint(character);
        const next = {
          a: one.next,
          b: other.next,
          avoided: advance(avoided, character, false),
          path: path + text,
          dots: text === '/' ? '' : text === '.' && (dots === '' || dots === '.') ? dots + text : undefined,
        };
        budget.left -= avoided.reduce((sum, step) => sum + 1 + sizeOf(step), 0);
        const key = [
          one.id,
          other.id,
          next.dots ?? 'name',
          ...next.avoided.map(({ id }) => id).sort(),
        ].join();
        if (!seen.has(key)) queue.push(next);
        seen.add(key);
      }
    }
  }
  return undefined;
}

function sizeOf({ token }: Step): number {
  return typeof token === 'number' ? 0 : token.ranges.length;
}

/** One of each run of characters that these steps treat alike. */
function charactersFor(one: Step, other: Step, avoided: Step[], budget: Budget): Iterable<number> {
  if (one === END || other === END || budget.left < 0) return [];
  for (const { token } of [one, other]) if (typeof token === 'number') return [token];
  const starts = [one, other, ...avoided].flatMap(({ token }) =>
    typeof token === 'number'
      ? [token, token + 1]
      : token.ranges.flatMap(([first, last]) => [first, last + 1]),
  );
  return new Set([...USUAL_CHARACTERS, ...starts.filter((start) => start > 0x20 && start <= 0x10ffff)]);
}
