import { createHash } from 'node:crypto';
import { sleep } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { CallOptions, Cancellation, Filesystem, WriteEnding } from '../filesystem';
import { removeIfThere, requireDirectory } from './looks';
import { joinPath, parentOf } from './paths';
import { isTemporaryName, nothing } from './temporary-files';

/** How long a link that is under way gets, since stopping it leaves the write in doubt. */
const LINK_WAITS_MS = [50, 200, 750, 2000];

/** What differs between filesystems that write under a temporary name. */
export interface Renames {
  /** Gives a temporary file another name. Of two calls for one file, at most one succeeds. */
  move: (temporary: string, to: string, replace: boolean) => Promise<void>;
  /** Only where `move` may take a name by `linkInPlace`. Resolves to 0 if nothing is there. */
  countNames?: (path: string) => Promise<number>;
}

/**
 * A write that has a ticket, in a directory. Its temporary file only ever moves down this list, so looks in the
 * same order cannot miss it. All but the last are temporary names, which only the sweep takes.
 *
 *     the ticket   it waits
 *     linking      on a disk, a link to the real name is under way
 *     undecided    it can no longer appear, and may have
 *     cancelled    it never appeared
 *     none         it has appeared
 */
export class WaitingWrite {
  private readonly temporary: string;

  constructor(
    private readonly filesystem: Filesystem,
    private readonly path: string,
    private readonly ticket: string,
    private readonly options: CallOptions,
    private readonly renames: Renames,
  ) {
    this.temporary = joinPath(parentOf(path), ticket);
  }

  /** See `Filesystem.finishWrite`. */
  async finish(replace: boolean): Promise<WriteEnding> {
    if (!isTemporaryName(this.ticket)) return 'unknown';
    return (await this.moveOn(this.temporary, this.path, replace)) ? 'published' : this.fate();
  }

  /** See `Filesystem.cancelWrite`. */
  async cancel(): Promise<Cancellation> {
    const { temporary } = this;
    if (!isTemporaryName(this.ticket)) return 'unknown';
    try {
      if (await this.moveOn(temporary, traceOf(temporary, 'cancelled'), true)) return 'cancelled';
    } catch (error) {
      if (GatewayError.from(error).temporary) throw error;
      return this.removeTraceably();
    }
    const linking = linkingPath(temporary);
    for (const waitMs of LINK_WAITS_MS) {
      if ((await this.renames.countNames?.(linking)) !== 1) return this.fate();
      await sleep(waitMs, this.options.signal);
    }
    await this.moveOn(linking, traceOf(temporary, 'undecided'), true);
    return this.fate();
  }

  /** Resolves to false if somebody else has moved the file first. */
  private async moveOn(from: string, to: string, replace: boolean): Promise<boolean> {
    if (!(await this.isThere(from))) return false;
    try {
      await this.renames.move(from, to, replace);
      return true;
    } catch (error) {
      if (GatewayError.from(error).temporary || (await this.isThere(from))) throw error;
      return false;
    }
  }

  /** For a server that refuses to rename. A removal leaves no trace, so empty files stand in for one. */
  private async removeTraceably(): Promise<Cancellation> {
    const { filesystem, temporary, options } = this;
    const leave = (trace: Trace): Promise<unknown> =>
      filesystem.write(traceOf(temporary, trace), nothing(), { ...options, replace: false, tempName: false });
    try {
      // A write that fails removes its file, so only the one who makes this trace may rely on it.
      await leave('undecided');
      if (!(await removeIfThere(filesystem, temporary, options))) return await this.fate();
      await leave('cancelled');
    } catch (error) {
      if (GatewayError.from(error).temporary) throw error;
      return 'unknown';
    }
    await removeIfThere(filesystem, traceOf(temporary, 'undecided'), options).catch(() => undefined);
    return 'cancelled';
  }

  /** For a write that no longer waits. */
  private async fate(): Promise<Cancellation> {
    const { temporary } = this;
    const { countNames } = this.renames;
    const undecided = traceOf(temporary, 'undecided');
    const names = countNames
      ? (await countNames(linkingPath(temporary))) || (await countNames(undecided))
      : Number(await this.isThere(undecided));
    if (names > 1) return 'appeared';
    if (await this.isThere(traceOf(temporary, 'cancelled'))) return 'cancelled';
    // With one name it was either never linked, or linked and collected. An older release may also have put it back.
    if (names > 0 || (countNames && (await this.isThere(temporary)))) return 'unknown';
    try {
      await requireDirectory(this.filesystem, parentOf(this.path), this.options.signal);
      return 'appeared';
    } catch (error) {
      if (hasCode(error, 'not-found')) return 'unknown';
      throw error;
    }
  }

  private async isThere(path: string): Promise<boolean> {
    return (await this.filesystem.stat(path, this.options)) !== undefined;
  }
}

/**
 * Gives a waiting file a name that must be free, on a disk. A link alone would leave the ticket's name for the next
 * writer to link again. If `takeName` fails, the write is cancelled.
 */
export async function linkInPlace(
  temporary: string,
  rename: (from: string, to: string) => Promise<void>,
  takeName: (from: string) => Promise<void>,
): Promise<void> {
  const linking = linkingPath(temporary);
  await rename(temporary, linking);
  try {
    await takeName(linking);
  } catch (error) {
    await rename(linking, traceOf(temporary, 'cancelled'));
    throw error;
  }
}

type Trace = 'undecided' | 'cancelled';

// Later releases must derive the same names from a ticket.
const DIGITS = /[0-9a-f]{20}(?=\.part$)/;

function traceOf(temporary: string, trace: Trace): string {
  return temporary.replace(DIGITS, (digits) =>
    createHash('sha256').update(`${trace} ${digits}`).digest('hex').slice(0, digits.length),
  );
}

function linkingPath(temporary: string): string {
  return temporary.replace(DIGITS, (digits) => Array.from(digits).reverse().join(''));
}
