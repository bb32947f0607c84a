import { GatewayError } from '../common/gateway-error';

// Glob libraries compile to regular expressions, which take exponential time on patterns such as *a*a*a*b.
// Here a match costs at most the pattern's length times the path's.

export const MAX_GLOB_LENGTH = 1024;

export interface CharacterSet {
  negated: boolean;
  ranges: [first: number, last: number][];
}

/** A number is a literal code point. */
export type Token = '*' | number | CharacterSet;
export type Segment = '**' | Token[];

export const ANY_CHARACTER: CharacterSet = { negated: true, ranges: [] };
const TOKEN = /\*+|\[[!^]?.[^\]]*\]|./gsu;

export const codePoint = (character: string): number => character.codePointAt(0) ?? 0;

/** `*`, `?`, `[…]`, and `**` as a whole name. Every other character stands for itself. */
export class Glob {
  readonly segments: Segment[];

  /** With `skipsDots`, a wildcard never matches the dot that starts a name. */
  constructor(
    text: string,
    readonly skipsDots: boolean,
  ) {
    if (text.length > MAX_GLOB_LENGTH) {
      throw new GatewayError('config', `has a pattern of more than ${MAX_GLOB_LENGTH} characters`);
    }
    this.segments = text.split('/').map((name) => (name === '**' ? name : parseName(name)));
    if (this.segments.at(-1) === '**') this.segments.push(['*']);
  }

  matches(path: string): boolean {
    return this.positionsAfter(path).has(this.segments.length);
  }

  /** Whether a file at any depth below `directory` could match. */
  reachesInto(directory: string): boolean {
    return [...this.positionsAfter(directory)].some((position) => position < this.segments.length);
  }

  /** Whether a `**` applies from `directory` down. */
  spansTree(directory: string): boolean {
    return [...this.positionsAfter(directory)].some((position) => this.segments[position] === '**');
  }

  /** Whether a file directly in `directory` could match. */
  endsIn(directory: string): boolean {
    return this.positionsAfter(directory).has(this.segments.length - 1);
  }

  /** The pattern with `filler` for each `*` and `directories` for each `**`. It need not match. */
  example(filler: string, directories: string[]): string {
    const spell = (token: Token): string => {
      if (token === '*') return filler;
      if (typeof token === 'number') return String.fromCodePoint(token);
      const usual = ['x', '7', 'Q'].find((character) => accepts(token, codePoint(character)));
      return usual ?? String.fromCodePoint(token.ranges[0]?.[0] ?? 0);
    };
    return this.segments
      .flatMap((name) => (name === '**' ? directories : name.map(spell).join('')))
      .join('/');
  }

  /** The indexes of the segments that could come next once `path` is consumed. */
  private positionsAfter(path: string): Set<number> {
    let positions = this.skipGlobstars(new Set([0]));
    for (const name of path === '' ? [] : path.split('/')) {
      const hidden = this.skipsDots && name.startsWith('.');
      const characters = Array.from(name, codePoint);
      const next = new Set<number>();
      for (const position of positions) {
        const segment = this.segments[position];
        if (segment === undefined || (hidden && typeof segment[0] !== 'number')) continue;
        if (segment === '**') next.add(position);
        else if (matchesName(segment, characters)) next.add(position + 1);
      }
      if (next.size === 0) return next;
      positions = this.skipGlobstars(next);
    }
    return positions;
  }

  private skipGlobstars(positions: Set<number>): Set<number> {
    for (const position of positions) if (this.segments[position] === '**') positions.add(position + 1);
    return positions;
  }
}

function parseName(name: string): Token[] {
  return Array.from(name.matchAll(TOKEN), ([token]) => {
    if (token === '[') throw new GatewayError('config', 'has a [ without its ]; write a literal one as [[]');
    if (token.startsWith('*')) return '*';
    if (token.startsWith('[')) return parseSet(token.slice(1, -1));
    return token === '?' ? ANY_CHARACTER : codePoint(token);
  });
}

function parseSet(members: string): CharacterSet {
  const negated = /^[!^]./su.test(members);
  const ranges: CharacterSet['ranges'] = [];
  for (const [, first = '', last = first] of members.slice(negated ? 1 : 0).matchAll(/(.)(?:-(.))?/gsu)) {
    if (codePoint(first) > codePoint(last)) {
      throw new GatewayError('config', 'has a range in […] that runs backwards');
    }
    ranges.push([codePoint(first), codePoint(last)]);
  }
  return { negated, ranges };
}

export function accepts(token: number | CharacterSet, character: number): boolean {
  if (typeof token === 'number') return token === character;
  return token.ranges.some(([first, last]) => first <= character && character <= last) !== token.negated;
}

/** On a mismatch, only the latest star need take one more character. */
function matchesName(tokens: Token[], characters: number[]): boolean {
  let position = 0;
  let star: { position: number; at: number } | undefined;
  for (let at = 0; at < characters.length;) {
    const token = tokens[position++];
    if (token === '*') star = { position, at };
    else if (token !== undefined && accepts(token, characters[at] ?? 0)) at++;
    else if (star) [position, at] = [star.position, ++star.at];
    else return false;
  }
  return tokens.slice(position).every((token) => token === '*');
}
