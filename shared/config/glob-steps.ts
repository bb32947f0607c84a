import { accepts, ANY_CHARACTER, type CharacterSet, codePoint, type Glob } from './glob';

export const SLASH = codePoint('/');
const DOT = codePoint('.');

/** A glob as an automaton. Each step takes one character, after which any of `next` may follow. */
export interface Step {
  id: number;
  token: number | CharacterSet;
  /** Whether it takes the dot that starts a name. */
  takesDot: boolean;
  next: Step[];
}

/** Among the next steps once the path matches. It takes nothing. */
export const END: Step = { id: 0, token: { negated: false, ranges: [] }, takesDot: false, next: [] };

let lastId = 0;

/** The steps that may follow `directory`, which is empty or ends in a slash. */
export function stepsBelow(glob: Glob, directory: string): Step[] {
  let steps = firstSteps(glob);
  let previous = SLASH;
  for (const character of Array.from(directory, codePoint)) {
    steps = advance(steps, character, previous === SLASH);
    previous = character;
  }
  return steps;
}

export function advance(steps: Step[], character: number, startsName: boolean): Step[] {
  const next = new Set<Step>();
  for (const step of steps)
    if (takes(step, character, startsName)) for (const each of step.next) next.add(each);
  return [...next];
}

export function takes({ token, takesDot }: Step, character: number, startsName: boolean): boolean {
  if (character === SLASH) return token === SLASH;
  return accepts(token, character) && (takesDot || !startsName || character !== DOT);
}

function firstSteps({ segments, skipsDots }: Glob): Step[] {
  const step = (token: Step['token'], next: Step[], takesDot = !skipsDots): Step => ({
    id: ++lastId,
    token,
    takesDot,
    next,
  });
  const repeated = (then: Step[]): Step => {
    const star = step(ANY_CHARACTER, [...then]);
    star.next.push(star);
    return star;
  };
  let next = [END];
  for (const [index, segment] of [...segments.entries()].reverse()) {
    if (segment !== '**') {
      if (index < segments.length - 1) next = [step(SLASH, next)];
      for (const [at, token] of [...segment.entries()].reverse()) {
        if (token === '*') next = repeated(next).next;
        else next = [step(token, next, !skipsDots || (at === 0 && token === DOT))];
      }
    } else if (segments[index + 1] !== '**') {
      const slash = step(SLASH, []);
      next = slash.next = [...next, repeated([slash])];
    }
  }
  return next;
}
