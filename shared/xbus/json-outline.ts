import { messageOf } from '../common/gateway-error';
import { MAX_INLINE_VALUES, Tally, TooManyPieces, type Steps } from './webhook-limits';

// `JSON.parse` takes seconds and hundreds of MiB for millions of small values. So a body is cut at its brackets and
// commas, and parsed piece by piece. Only `JSON.parse` judges the syntax, and it sees every piece.

const SLICE_BYTES = 64 * 1024;
const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c];
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];

/** A list that is left as text, in slices of whole values. */
export interface LongList {
  length: number;
  slices: Buffer[];
}

export interface Outline {
  /** Each list at the given depth is `[n]` here, for `lists[n]`. */
  value: unknown;
  lists: LongList[];
}

/** Parses all but the lists at `listDepth`, where the body itself has depth 1. Throws a `SyntaxError` for any part. */
export function* outlineOf(body: Buffer, listDepth: number): Steps<Outline> {
  if (body.length === 0) return { value: {}, lists: [] };
  const cutter = new Cutter(body, listDepth);
  while (cutter.at < body.length) yield cutter.advance();
  const { lists, values } = cutter;
  let place = 'outside its items';
  try {
    const text = cutter.outline();
    const value: unknown = JSON.parse(text);
    yield text.length;
    for (const list of lists) {
      for (const slice of list.slices) {
        place = `in the items from byte ${slice.byteOffset - body.byteOffset} on`;
        const { length } = valuesOf(slice);
        if (length === 0 && list.slices.length > 1) throw new SyntaxError('a comma lacks its value');
        list.length += length;
        yield slice.length;
      }
    }
    return { value, lists };
  } catch (cause) {
    // Where it is affordable, this throws the fault with its position in the whole.
    if (values <= MAX_INLINE_VALUES) JSON.parse(body.toString());
    throw new SyntaxError(`${place}: ${messageOf(cause)}`, { cause });
  }
}

export function valuesOf(slice: Buffer): unknown[] {
  return JSON.parse(`[${slice.toString()}]`) as unknown[];
}

class Cutter {
  readonly lists: LongList[] = [];
  at = 0;
  /** Roughly: the commas and opening brackets so far. */
  values = 0;
  private readonly tally = new Tally();
  private text = '';
  private depth = 0;
  private isInString = false;
  /** Those of the list that is being cut. */
  private slices: Buffer[] | undefined;
  /** Where the bytes start that are neither in `text` nor in a slice. */
  private start = 0;
  private valuesBeforeItem = 0;

  constructor(
    private readonly body: Buffer,
    private readonly listDepth: number,
  ) {}

  /** Returns how many bytes it has passed. */
  advance(): number {
    const { body, at: from } = this;
    const stop = Math.min(from + SLICE_BYTES, body.length);
    let { at, isInString } = this;
    for (; at < stop; at++) {
      const byte = body[at];
      if (byte === QUOTE) isInString = !isInString;
      else if (isInString) at += byte === BACKSLASH ? 1 : 0;
      else if (byte === COMMA) this.comma(at);
      else if (byte === OPEN_LIST || byte === OPEN_OBJECT) this.open(at, byte);
      else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) this.close(at);
    }
    this.at = at;
    this.isInString = isInString;
    return at - from;
  }

  /** If the body ends within a list, so does this. */
  outline(): string {
    return this.slices ? this.text : this.text + this.body.toString('utf8', this.start);
  }

  private comma(at: number): void {
    if (!this.slices || this.depth > this.listDepth) {
      this.addValue();
      return;
    }
    this.valuesBeforeItem = ++this.values;
    if (at - this.start < SLICE_BYTES) return;
    this.slices.push(this.body.subarray(this.start, at));
    this.start = at + 1;
  }

  private open(at: number, bracket: number): void {
    this.depth++;
    this.addValue();
    if (this.slices) return;
    if (bracket === OPEN_OBJECT) this.tally.addMessage();
    else if (this.depth === this.listDepth) {
      this.text += `${this.body.toString('utf8', this.start, at)}[${this.lists.length}`;
      this.lists.push({ length: 0, slices: (this.slices = []) });
      this.start = at + 1;
      this.valuesBeforeItem = this.values;
    }
  }

  private close(at: number): void {
    if (this.depth-- !== this.listDepth || !this.slices) return;
    this.slices.push(this.body.subarray(this.start, at));
    this.slices = undefined;
    this.start = at;
  }

  private addValue(): void {
    this.values++;
    if (!this.slices) this.tally.addField();
    else if (this.values - this.valuesBeforeItem > MAX_INLINE_VALUES) {
      const advice = 'set http.webhook.content-type to application/x-protobuf';
      throw new TooManyPieces(`an inline item has more than ${MAX_INLINE_VALUES} values: ${advice}`);
    }
  }
}
